"""A log's column of time, whatever it holds: numbers, instants, stamps, or digits like 20240314."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.logs.columns import DATES, folded, split_unit
from coopexp.logs.hints import Hints
from coopexp.logs.stamps import Stamps, by_pattern
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG
from coopexp.tables.cells import MISSING, SECONDS, is_stamp
from coopexp.tables.numbers import floats, text_of
from coopexp.tables.table import Column, Table

# By the number of digits, with the seconds of the last one.
COMPACT = {
    8: ("%Y%m%d", 86400),
    10: ("%Y%m%d%H", 3600),
    12: ("%Y%m%d%H%M", 60),
    14: ("%Y%m%d%H%M%S", 1),
    17: ("%Y%m%d%H%M%S%f", 1e-3),
}
MULTIPLE = re.compile(r"(?:(\d+(?:\.\d+)?)(?:/(\d+))? ?)?(\w+)( .*)?")  # As in 10 ms since boot.


class Times:
    """Reads the columns at `clock`: the time, and perhaps a date beside it.

    Numbers stay as they are. All else is `stamped`, and becomes seconds since the first row.
    `tick` is the seconds of the last digit of a stamp that is all digits.
    """

    def __init__(
        self, table: Table, clock: list[int], hints: Hints, note: Callable[[str], None]
    ) -> None:
        self.table, self.clock, self.hints, self.note = table, clock, hints, note
        self.stamps = Stamps(hints.dates, table.place, self._everything)
        self.pattern, self.tick = hints.date_format, 0.0
        self.stamped: bool | None = None  # Known from the first rows.
        self.origin: int | None = None
        self.local: float | None = None  # The first time since 1970, if it has no zone.

    @property
    def unit(self) -> tuple[str, float | None] | None:
        """The unit that the header states, and its seconds if they are known."""
        k = self.clock[0]
        name, suffix = split_unit(self.table.headers[k])
        stated = [
            word for w in (suffix, *self.table.units[k : k + 1]) if (word := w.strip("()[]- "))
        ]
        for word in (*stated, name):
            match = MULTIPLE.fullmatch(word.casefold().rstrip("."))
            if match and match[3] in SECONDS and (times := float(match[1] or 1)):
                return word, SECONDS[match[3]] * times / (int(match[2] or 1) or 1)
        return next(((word, None) for word in stated if word.lower() != "utc"), None)

    def begin(self, columns: list[Column]) -> None:
        """Settle from the first rows whether the time is stamped."""
        if self.stamped is not None:
            return
        self.stamped = _is_instant(columns[0]) or bool(self.pattern)
        self.stamped |= any(map(is_stamp, _text(columns[0], digits=False)[:20].to_pylist()))
        if not self.stamped and self.hints.time_scale != 1 and not self._has_short_unit():
            self.pattern, self.tick = self._evident(columns[0])
            if self.pattern:
                self.stamped = True
                self.note(
                    f"The column '{self.table.headers[self.clock[0]]:.40}' is read in the format "
                    f"{self.pattern}. If it holds plain numbers, give {LOG.time_scale(1)}"
                )

    def of(self, columns: list[Column], rows: Array) -> Array:
        """The seconds of stamped rows."""
        if _is_instant(time := columns[0]):
            ticks, each = time.cast(pa.int64()), round(1 / SECONDS[time.type.unit])
            if self.origin is None:  # It is subtracted while the ticks are whole numbers.
                self.origin = next((tick.as_py() for tick in ticks if tick.is_valid), None)
                if pa.types.is_timestamp(time.type) and not time.type.tz and self.origin:
                    self.local = self.origin / each
            since = floats(pc.subtract(ticks, self.origin or 0))
            assert since is not None
            return since / each
        seconds = self.stamps.seconds(self._joined(columns), rows, self.pattern)
        self.local = sum(self.stamps.origin) if self.stamps.local and self.stamps.origin else None
        return seconds

    def _has_short_unit(self) -> bool:
        """Whether the header says that the numbers count something shorter than days."""
        return ((self.unit or ("", None))[1] or np.inf) < SECONDS["d"]

    def _evident(self, column: Column) -> tuple[str | None, float]:
        """The format of numbers that can only be dates or clock times, and its tick."""
        text = _text(column)
        text = text.filter(pc.invert(pc.match_substring_regex(text, f"(?i)^({MISSING.pattern})$")))
        if not len(text) or not pc.all(pc.match_substring_regex(text, r"^\d+(\.\d+)?$")).as_py():
            return None, 0
        first, values = text[0].as_py(), floats(text)
        pattern, tick = COMPACT.get(len(first), ("", 0))
        dated = folded(split_unit(self.table.headers[self.clock[0]])[0]) in DATES
        if len(first) == 6 and dated:
            pattern, tick = "%y%m%d", 86400
        elif not first.startswith(("18", "19", "20")):
            pattern = ""
        if pattern and "." not in first:
            fits = ~np.isnan(by_pattern(text, pattern)[0])
            # Under a header such as date, a row that does not fit is a fault of that row.
            if fits.all() or (dated and fits[0] and fits.mean() > 0.9):
                return pattern, tick
        assert values is not None
        return ("%H%M%S" + ".%f" * ("." in first), 1) if _is_clock(values) else (None, 0)

    def _joined(self, columns: list[Column]) -> pa.Array:
        """The column of time, behind the date if that has a column of its own."""
        time, *dates = (_text(column) for column in columns)
        time = pc.replace_substring_regex(time, f"(?i)^({MISSING.pattern})$", "")
        if self.pattern:
            *of_date, of_time = self.pattern.split(" ", 1) if dates else [self.pattern]
            given = pc.not_equal(time, "")
            time = _padded(time, of_time)
            if not of_date or not np.isnan(by_pattern(time[:1], self.pattern)[0]).all():
                return time
            both = pc.binary_join_element_wise(_padded(dates[0], of_date[0]), time, " ")
            return pc.if_else(given, both, "")
        if not dates:
            return time
        date = pc.replace_substring_regex(dates[0], r"[T ]00:00:00(\.0+)?$", "")
        both = pc.utf8_trim(pc.binary_join_element_wise(date, time, " "), " ")
        return pc.if_else(pc.match_substring_regex(time, r"^\d+:\d\d?(\D|$)"), both, time)

    def _everything(self) -> Iterator[pa.Array]:
        return (self._joined(p.columns) for p in self.table.read(self.clock) if len(p.rows))


def _is_instant(column: Column) -> bool:
    kind = pa.null() if isinstance(column, list) else column.type
    return bool(pa.types.is_timestamp(kind) or pa.types.is_duration(kind))


def _is_clock(values: Array) -> bool:
    """Whether numbers are even as 11:59:59, 12:00:00, but jump at each minute as they stand."""
    h, m, s = values // 10000, values // 100 % 100, values % 100
    if not ((h < 24) & (m < 60) & (s < 60)).all():
        return False
    plain, clock = np.diff(values), np.diff(3600 * h + 60 * m + s) % 86400
    jumps = abs(plain - clock) > 1
    if not jumps.any() or jumps.all():
        return False
    usual = np.median(clock)
    return bool(
        np.median(abs(clock[jumps] - usual)) < 0.1 * usual and plain.std() > 2 * clock.std()
    )


def _text(column: Column, *, digits: bool = True) -> pa.Array:
    """The cells as text. Without `digits`, those that are stored as numbers are empty."""
    if digits and isinstance(column, list):
        column = [f"{cell:.17g}" if isinstance(cell, int | float) else cell for cell in column]
    if (text := text_of(column)) is not None:
        return text
    if pa.types.is_temporal(column.type):
        return column.cast(pa.string()).fill_null("")
    if not digits or (values := floats(column)) is None:
        return pa.repeat("", len(column))
    if pa.types.is_floating(column.type) and not (values[abs(values) < 2**63] % 1).any():
        column = pa.array(np.nan_to_num(values, posinf=0, neginf=0), mask=~(abs(values) < 2**63))
        column = column.cast(pa.int64(), safe=False)
    return column.cast(pa.string()).fill_null("")


def _padded(text: pa.Array, pattern: str) -> pa.Array:
    """Digits with the zeros that a number loses at its front, and with a fraction if it is due."""
    if not (match := re.fullmatch(r"((?:%[YymdjHMS])+)(\.%f)?", pattern)):
        return text
    width = len(datetime.date(2000, 1, 1).strftime(match[1]))
    text = pc.replace_substring_regex(text, r"^(\d)", "0" * width + r"\1")
    text = pc.replace_substring_regex(text, rf"^0*(\d{{{width}}}(\.|$))", r"\1")
    return pc.replace_substring_regex(text, r"^(\d+)$", r"\1.0") if match[2] else text
