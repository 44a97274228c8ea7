"""The header among the first rows of a text file or a sheet, and the rows that are no data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import mode
from typing import Any, TypeAlias

from coopexp.tables.cells import UNIT_TITLE, is_name, is_stamp, is_units
from coopexp.tables.table import Remarks, Row

Known: TypeAlias = Callable[[Sequence[Any]], list[int]]  # Which cells name something wanted.

HEAD = 500  # The rows among which the header must be.
BETWEEN = 4  # The most rows of units and remarks between it and the data.
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|mean|min|max|end of \w+)\b[^\d]{0,20}", re.I
)


@dataclass(frozen=True)
class Header:
    """`first` is the first row of data, `above` are those before it, and `score` counts the names
    that are known."""

    names: list[str]
    units: list[str]
    first: Row
    score: int
    above: Sequence[Row] = ()

    def remarks(self) -> Remarks:
        """The remarks on a reading of the table, which begin with data above its header."""
        remarks = Remarks()
        for number, cells in self.above:
            if len(cells) >= max(len(self.first.cells), 2) and all(_values(cells) or [False]):
                remarks.add(number, "is left out: it has numbers, but is above the first sample.")
        return remarks

    def passes_over(self, row: Row, chosen: Sequence[int], remarks: Remarks) -> bool:
        """Whether a row is no data: a total, a message, or the heading of a logger's restart."""
        if row.cells in self._heading:
            return True
        words = 0 < len(row.cells) < len(self.names) and all(map(is_name, row.cells))
        if no_sample := words or is_summary(row, chosen):
            remarks.add(row.number, "is left out: it is no sample.")
        return no_sample

    @cached_property
    def _heading(self) -> list[list[Any]]:
        return [row.cells for row in self.above if any(map(is_name, row.cells))][-2 * BETWEEN :]


def find_header(rows: list[Row], known: Known) -> Header | None:
    """The row with the most known names that has data under it. Failing that, by shape."""
    best, rows = None, [row for row in rows if row.cells]
    for k, (number, cells) in enumerate(rows):
        below = best is not None and number >= best.first.number
        # A logger that restarts writes its header again, so one further down must be better.
        least = best.score + below if best else 1
        if (below and _is_numeric(cells)) or len(found := known(cells)) < least:
            continue
        near = rows[k + 1 : k + BETWEEN + 2]
        if first := next((row for row in near if _is_data(row.cells, found)), None):
            best = _header(rows[k:], first, len(found))
        elif not near:
            best = _header(rows[k:], Row(number + 1, []), len(found))
    if not (best := best or _by_shape(rows)):
        return None
    return replace(best, above=[row for row in rows if row.number < best.first.number])


def parted(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The titles and headers, less a row of units under one, and the rows of numbers.

    A row that might be numbers with a typo counts as numbers.
    """
    above: list[Row] = []
    for k, row in enumerate(rows):
        names = [is_name(cell) for cell in row.cells if cell != ""]
        wordy = any(names[1:]) or not is_name(rows[-1].cells[rows[-1].indent])
        # A title has fewer cells than the names under it, which may well be V and A.
        units = sum(cell != "" and not UNIT_TITLE.match(str(cell)) for cell in row.cells)
        if k and is_units(row.cells) and units <= sum(cell != "" for cell in rows[k - 1].cells):
            continue
        if not (all(names) or (names[0] and wordy and len(row.cells) != len(rows[-1].cells))):
            return above, rows[k:]
        above.append(row)
    return above, []


def is_summary(row: Row, chosen: Sequence[int]) -> bool:
    """Whether a row begins with a word like Total, and is no sample with a label."""
    label = str(row.cells[row.indent]).lower() if row.cells else ""
    unmistakable = label.startswith(("total", "grand", "end"))
    return bool(SUMMARY.fullmatch(label)) and (unmistakable or row.indent in chosen)


def _values(cells: list[Any]) -> list[bool]:
    """For each cell that is not empty, whether it is a number or a time."""
    return [] if is_units(cells) else [not is_name(c) or is_stamp(c) for c in cells if c != ""]


def _is_numeric(cells: list[Any]) -> bool:
    return 2 * sum(values := _values(cells)) > len(values)


def _is_data(cells: list[Any], known: list[int]) -> bool:
    return _is_numeric(cells) or any(_values([cells[k] for k in known if k < len(cells)]))


def _header(rows: list[Row], first: Row, score: int) -> Header:
    units = next((c for number, c in rows[1:] if number < first.number and is_units(c)), [])
    return Header([*map(str, rows[0].cells)], [*map(str, units)], first, score)


def _by_shape(rows: list[Row]) -> Header | None:
    """The row above the numbers, or their positions if there is none."""
    if not (widths := [len(row.cells) for row in rows if _is_numeric(row.cells)]):
        return None
    # The narrow rows above a header may hold numbers too.
    above, body = parted([row for row in rows if len(row.cells) >= mode(widths)])
    if above and body:
        return _header(rows[rows.index(above[-1]) :], body[0], 0)
    first = next(row for row in rows if _is_numeric(row.cells))
    return Header([str(k + 1) for k in range(max(widths))], [], first, 0)
