"""The codes that loggers write for no reading, such as −999."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG
from coopexp.tables.cells import number
from coopexp.tables.table import Table

HUGE = 1e150  # Its square would overflow.
NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 9) for part in range(5)]
# Rows of nines; the ends of integer types; a thermometer's −127; a data logger's 6999 and 7999;
# an instrument's 9.9e37; netCDF's fill value; the largest float32.
USUAL = np.array(
    [-x for x in NINES]
    + [x for x in NINES if x > 100]
    + [-127, -32767, -32768, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1]
    + [sign * x for sign in (1, -1) for x in (6999, 7999, 9.9e37, 9.91e37, 1e30, 3.4028235e38)]
    + [9.96921e36]
)
ROUNDING = 2e-7  # A code may have been stored as a float32.
APART = 0.1  # A code lies this share of the other values' range outside it.


class Codes:
    """Blanks the codes that the user names, and finds those that look like one."""

    def __init__(self, given: Sequence[str], table: Table) -> None:
        numbers = (number(code.replace(",", ".")) for code in given)
        self.given, self.table = [code.real for code in numbers if code is not None], table
        self.ranges: dict[int, tuple[float, float]] = {}
        self.named: dict[tuple[int, float], str] = {}  # The note on each code of a column.

    def blanked(self, values: Array) -> Array:
        """The values with NaN for each code."""
        for code in self.given:
            values = np.where(np.isclose(values, code, ROUNDING / 2, 0), np.nan, values)
        return values

    def notes(self, values: Array, k: int, rows: Array) -> Iterator[str]:
        """A note on each new code among these values of column `k`."""
        rest = values
        found: list[float] = []
        while True:
            ends = np.fmin.reduce(rest), np.fmax.reduce(rest)
            for end in (end for end in ends if abs(end) > HUGE):
                raise InputError(
                    f"{self.table.cell(rows[(values == end).argmax()], k)} has {end:g}. "
                    f"If that stands for no reading, give {LOG.missing(_short(end))}."
                )
            if not (codes := {end for end in ends if _is_usual(end)}):
                break
            found += codes
            rest = np.where(np.isin(rest, found), np.nan, rest)
        low, high = self.ranges.get(k, (np.nan, np.nan))
        self.ranges[k] = low, high = np.fmin(low, ends[0]), np.fmax(high, ends[1])
        for code in (code for code in found if (k, code) not in self.named):
            at = rows[values == code]
            near = max(low - code, code - high) <= APART * (high - low)
            # An input that is switched between 0 and the end of its scale holds no code.
            if not near and not (low == high and code > 0 and 10 * len(at) > len(rows)):
                others = (self.table.place(row).rpartition(", ")[2] for row in at[1:])
                also = f" (also {listing(others, len(at) - 1, most=5)})" * (len(at) > 1)
                self.named[k, code] = (
                    f"{self.table.cell(at[0], k)} has {_short(code)}{also}. That is taken as a "
                    f"value, but looks like a code for no reading. If it is one, give "
                    f"{LOG.missing(_short(code))}"
                )
                yield self.named[k, code]


def _is_usual(value: float) -> bool:
    return abs(value) > 98 and bool((abs(USUAL - value) <= ROUNDING * abs(value)).any())


def _short(value: float) -> str:
    return f"{value:.10g}" if value == int(np.clip(value, -1e10, 1e10)) else f"{value:.8g}"
