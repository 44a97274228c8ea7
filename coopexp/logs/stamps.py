"""Dates and clock times in text, as seconds since the first."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.errors import InputError
from coopexp.logs.dates import day_of, possible_orders
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG
from coopexp.tables.numbers import each
from coopexp.tables.table import Place

DAY = 86400
UNIX = datetime.date(1970, 1, 1).toordinal()
STAMP = (
    r"^(?P<date>.*?)(?:(?:^|[T _,]+)(?P<h>\d{1,6}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
    r"(?:[.,](?P<part>\d+))? ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>(?:Z|[A-Z]{3,5})?"
    r"(?:[-+]\d\d?(?::?\d\d)?(?: \(?[A-Z]{3,5}\)?)?)?)(?P<year> \d{4})?)?$"
)
DATE = r"^(\d{8}|\d{1,4}[-/.:]\w{1,3}[-/.:]\d{2,4})"
# Other spellings, each rewritten to the usual one if a piece begins with it.
RESPELT = {
    r"^\[(.*)\]$": r"\1",
    r"\[\w+/[\w/]+\]$": "",  # The zone's name after its offset.
    DATE + r"[T _-](\d\d)(\d\d)(\d\d)\b": r"\1 \2:\3:\4",
    DATE + r"[T _-](\d\d)(\d\d)(\d\d)Z": r"\1 \2:\3:\4Z",
    DATE + r"[T _-](\d\d)(\d\d)(Z?)$": r"\1 \2:\3\4",
    DATE + r"[T _:-](\d\d?)[-._:](\d\d)[-._:](\d\d)": r"\1 \2:\3:\4",
    DATE + r"[T _](\d\d)[-._](\d\d)$": r"\1 \2:\3",
    r"((?:^|[T ])\d\d?:\d\d:\d\d)[:_](\d{3}|\d{6}|\d{9})$": r"\1.\2",
}
# Hours east of Greenwich. Only their differences matter, so a name that several zones share is
# no obstacle.
ZONES = {
    name: hours
    for hours, names in {
        0: "Z UTC GMT WET",
        1: "BST WEST CET MEZ",
        2: "CEST MESZ EET",
        3: "EEST MSK",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "CST MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}


class Stamps:
    """Reads one log's stamps. `everything` goes through them all, to settle 01/02/2024.

    `origin` is the first, in whole seconds since 1970 and a fraction.
    """

    def __init__(
        self, order: str | None, place: Place, everything: Callable[[], Iterable[pa.Array]]
    ) -> None:
        self.order, self.place, self.everything = order, place, everything
        self.origin: tuple[float, float] | None = None
        self.form: tuple[bool, bool] | None = None  # Whether stamps have a date, and a zone.
        self.zone: str | None = None
        self.latest = -np.inf

    @property
    def local(self) -> bool:
        """Whether the stamps have dates but no zone."""
        return self.form == (True, False)

    def seconds(self, text: pa.Array, rows: Array, pattern: str | None = None) -> Array:
        """The seconds of each stamp, by a `strptime` pattern if given. An empty cell gives NaN."""
        result = np.full(len(text), np.nan)
        if not (given := np.flatnonzero(pc.not_equal(text, "").to_numpy(False))).size:
            return result
        text, rows = text.take(given), rows[given]

        def require(good: Array, fault: str = "is no date or clock time") -> None:
            if not good.all():
                advice = f", or give their format, as in {LOG.date_format('%d.%m.%Y %H:%M')}"
                raise InputError(
                    f"{self.place(rows[(at := good.argmin())])} has {text[at].as_py()!r:.60}, "
                    f"which {fault}. Write every time alike{advice}."
                )

        if pattern:
            whole, part = by_pattern(text, pattern)
            require(~np.isnan(whole), f"does not fit the format {pattern}")
            self.form = bool(re.search("%[djcx]", pattern)), "%z" in pattern.lower()
            if not re.search("%[Yydjcx]", pattern):
                whole = self._unwrapped(whole % DAY, DAY if re.search("%[HIX]", pattern) else 3600)
        else:
            whole, part, cycle = self._by_shape(text, rows, require)
            whole = self._unwrapped(whole, cycle) if cycle else whole
        self.origin = self.origin or (whole[0], part[0])
        result[given] = (whole - self.origin[0]) + (part - self.origin[1])
        return result

    def _by_shape(
        self, text: pa.Array, rows: Array, require: Callable[..., None]
    ) -> tuple[Array, Array, int]:
        """Whole seconds and fractions; and the cycle of a clock without dates, or else 0."""
        parts = _parts(text)
        require(parts.is_valid().to_numpy(False))
        dates = _dates(parts)
        day = each(dates, lambda date: day_of(date, functools.partial(self._order, dates, rows)))
        h, m, s = (_number(parts.field(key)) for key in "hms")
        part = _number(pc.binary_join_element_wise("0.", parts.field("part"), "0", ""))
        half = each(parts.field("half"), lambda word: "ap".find(word[:1].lower() or "-"))
        require(~np.isnan(day) & ~(m >= 60) & ~(s > 60) & ((half < 0) | (h <= 12)))
        zone = each(parts.field("zone"), self._offset)
        require(~np.isinf(zone), "has another zone than the first time, and one is not known")
        dated, zoned = day >= 0, ~np.isnan(zone)
        self.form = self.form or (bool(dated[0]), bool(zoned[0]))
        require((dated == self.form[0]) & (zoned == self.form[1]), "is not like the first time")
        require(~dated | ~(h > 24))
        h = np.where(half < 0, h, h % 12 + 12 * half)
        # Spreadsheets write minutes and seconds as 12:30.5.
        brief = np.isnan(s) & pc.not_equal(parts.field("part"), "").to_numpy(False)
        require(~(brief & dated))
        clock = np.where(brief, 60 * h + m, 3600 * h + 60 * m + np.nan_to_num(s))
        whole = np.nan_to_num(clock) - np.nan_to_num(zone) + DAY * np.where(dated, day - UNIX, 0)
        return whole, part, 0 if self.form[0] else 3600 if brief[0] else DAY

    def _unwrapped(self, clock: Array, cycle: int) -> Array:
        """A clock that falls from the last quarter of its cycle to the first has gone round."""
        before = self.latest if np.isfinite(self.latest) else clock[0]
        turns, last = divmod(before, cycle) if clock[0] < cycle else (0, before)
        falls = np.diff(clock, prepend=last) < -0.75 * cycle
        clock = clock + cycle * (turns + np.cumsum(falls))
        self.latest = clock[-1]
        return clock

    def _order(self, dates: pa.Array, rows: Array) -> str:
        if self.order is None:
            pieces = (_dates(_parts(text).drop_null()).unique() for text in self.everything())
            every = (date for piece in pieces for date in piece.to_pylist())
            orders = possible_orders(every, daily=len(dates.unique()) == len(dates))
            if len(orders) > 1:
                either = " or ".join(str(LOG.dates(order)) for order in orders)
                raise InputError(
                    f"{self.place(rows[0])} has the date {dates[0]}, which can be read in several "
                    f"orders, and no other row settles it. Say which: {either}."
                )
            self.order = orders[0]
        return self.order

    def _offset(self, zone: str) -> float:
        """A zone's seconds: NaN for none, and infinity if they are needed and not known."""
        if match := re.search(r"([-+])(\d\d?):?(\d\d)?\b", zone):
            return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
        if not zone:
            return np.nan
        self.zone = self.zone or zone
        known = zone == self.zone or {zone, self.zone} <= ZONES.keys()
        return 3600 * ZONES.get(zone, 0) if known else np.inf


def by_pattern(text: pa.Array, pattern: str) -> tuple[Array, Array]:
    """Whole seconds since 1970 and their fractions, with NaN where the pattern does not fit."""
    import pandas as pd

    try:
        times = pd.to_datetime(text.to_pylist(), format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error, OverflowError) as error:
        raise InputError(f"{LOG.date_format(pattern)} is no format: {error}.") from None
    instants = times.tz_localize(None).to_numpy()
    whole = instants.astype("datetime64[s]")
    second = np.timedelta64(1, "s")
    return (whole - np.datetime64(0, "s")) / second, (instants - whole) / second


def _parts(text: pa.Array) -> pa.StructArray:
    for pattern, usual in RESPELT.items():
        first = text[:1]
        if pc.replace_substring_regex(first, pattern, usual) != first:
            text = pc.replace_substring_regex(text, pattern, usual)
    return pc.extract_regex(text, STAMP)


def _dates(parts: pa.StructArray) -> pa.Array:
    return pc.binary_join_element_wise(parts.field("date"), parts.field("year"), "")


def _number(digits: pa.Array) -> Array:
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(False)  # type: ignore[no-any-return]
