"""Dates and clock times, as seconds since the first."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.errors import InputError
from coopexp.logs.hints import Hints
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG
from coopexp.tables.cells import MONTHS
from coopexp.tables.numbers import each
from coopexp.tables.table import Place

DAY = 86400
STAMP = (
    r"^(?P<date>.*?)(?:(?:^|[T _,]+)(?P<h>\d{1,6}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
    r"(?:[.,](?P<part>\d+))? ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>(?:Z|UTC|GMT)?"
    r"(?:[-+]\d\d?(?::?\d\d)?)?)(?P<year> \d{4})?)?$"
)
NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})")


class Stamps:
    """Reads one log's stamps. `everything` goes through them all, to settle 01/02/2024."""

    def __init__(self, hints: Hints, place: Place, everything: Callable[[], Iterable[Any]]) -> None:
        self.order, self.place, self.everything = hints.dates, place, everything
        self.origin: tuple[float, float] | None = None
        self.form: tuple[bool, bool] | None = None  # Whether stamps have a date, and a zone.
        self.latest = -np.inf

    def seconds(self, text: pa.Array, rows: Array) -> Array:
        """The seconds of each stamp. An empty cell gives NaN."""
        result = np.full(len(text), np.nan)
        if not (given := np.flatnonzero(pc.not_equal(text, "").to_numpy(False))).size:
            return result
        text, rows = text.take(given), rows[given]

        def require(good: Array, fault: str = "is no date or clock time") -> None:
            if not good.all():
                raise InputError(
                    f"{self.place(rows[(at := good.argmin())])} has {text[at].as_py()!r:.60}, "
                    f"which {fault}. Write every time alike, as in 2024-01-31 13:05:00."
                )

        parts = pc.extract_regex(text, STAMP)
        require(parts.is_valid().to_numpy(False))
        day = each(_dates(parts), lambda date: self._day(date, text, rows))
        h, m, s = (_number(parts.field(key)) for key in "hms")
        part = _number(pc.binary_join_element_wise("0.", parts.field("part"), "0", ""))
        half = each(parts.field("half"), lambda word: "ap".find(word[:1].lower() or "-"))
        zone = each(parts.field("zone"), _offset)
        require(~np.isnan(day) & ~(m >= 60) & ~(s > 60) & ((half < 0) | (h <= 12)))
        dated, zoned = day >= 0, ~np.isnan(zone)
        self.form = self.form or (bool(dated[0]), bool(zoned[0]))
        require((dated == self.form[0]) & (zoned == self.form[1]), "is not like the first time")
        require(~dated | ~(h > 24))
        h = np.where(half < 0, h, h % 12 + 12 * half)
        # Spreadsheets write minutes and seconds as 12:30.5.
        brief = np.isnan(s) & pc.not_equal(parts.field("part"), "").to_numpy(False)
        clock = np.where(brief, 60 * h + m, 3600 * h + 60 * m + np.nan_to_num(s))
        whole = np.nan_to_num(clock) - np.nan_to_num(zone) + DAY * np.maximum(day, 0)
        if not self.form[0]:
            whole = self._unwrapped(whole, 3600 if brief[0] else DAY)
        self.origin = self.origin or (whole[0], part[0])
        result[given] = (whole - self.origin[0]) + (part - self.origin[1])
        return result

    def _unwrapped(self, clock: Array, cycle: int) -> Array:
        """A clock that falls from the last quarter of its cycle to the first has gone round."""
        before = self.latest if np.isfinite(self.latest) else clock[0]
        turns, last = divmod(before, cycle) if clock[0] < cycle else (0, before)
        falls = np.diff(clock, prepend=last) < -0.75 * cycle
        clock = clock + cycle * (turns + np.cumsum(falls))
        self.latest = clock[-1]
        return clock

    def _day(self, date: str, text: pa.Array, rows: Array) -> float:
        """The day's number: −1 for no date, and NaN for a wrong one."""
        if not date:
            return -1
        if match := re.fullmatch(r"(\d{1,6}) days?", date):
            return int(match[1])
        if match := NUMERIC.fullmatch(date) or re.fullmatch(r"(\d{4})()(\d\d)(\d\d)", date):
            first, middle, last = map(int, match.group(1, 3, 4))
            if len(match[1]) == 4:
                return _ordinal(first, middle, last)
            if not self.order and match[2] != ".":
                self.order = self._settled(date, text, rows)
            swapped = self.order == "month-first"
            return _ordinal(last, *((first, middle) if swapped else (middle, first)))
        words, figures = re.findall(r"[a-z]{3,}", date.lower()), re.findall(r"\d{1,4}", date)
        months = [MONTHS.index(word[:3]) + 1 for word in words if word[:3] in MONTHS]
        if len(months) != 1 or len(figures) != 2:
            return np.nan
        year, day = figures if len(figures[0]) == 4 else figures[::-1]
        return _ordinal(int(year), months[0], int(day))

    def _settled(self, date: str, text: pa.Array, rows: Array) -> str:
        """The order that the first day above 12 shows."""
        for piece in self.everything():
            for other in _dates(pc.extract_regex(piece, STAMP).drop_null()).unique().to_pylist():
                if (match := NUMERIC.fullmatch(other)) and len(match[1]) < 4:
                    if int(match[1]) > 12:
                        return "day-first"
                    if int(match[3]) > 12:
                        return "month-first"
        row = rows[pc.starts_with(text, date).to_numpy(False).argmax()]
        either = " or ".join(str(LOG.dates(f"{k}-first")) for k in ("day", "month"))
        raise InputError(
            f"{self.place(row)} has the date {date}, which can be read with the day or the month "
            f"first, and no other row settles it. Say which: {either}."
        )


def _dates(parts: pa.StructArray) -> pa.Array:
    return pc.binary_join_element_wise(parts.field("date"), parts.field("year"), "")


def _number(digits: pa.Array) -> Array:
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(False)  # type: ignore[no-any-return]


def _offset(zone: str) -> float:
    if not (match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return 0.0 if zone else np.nan
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))


def _ordinal(year: int, month: int, day: int) -> float:
    year += 0 if year >= 100 else 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return np.nan
