"""The header among the first rows of a text file or a sheet, and the rows that are no samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coopexp.logs.columns import Wanted
from coopexp.logs.stamps import is_stamp
from coopexp.plants.files.cells import MEANT_AS_NUMBER, is_units

HEAD = 500  # The rows among which the header must be.
BETWEEN = 4  # The most rows of units and remarks between it and the samples.
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|mean|min|max|end of \w+)\b[^\d]{0,20}", re.I
)


@dataclass(frozen=True)
class Header:
    """`start` is the index of the first row of samples, and `score` counts the known names."""

    names: list[str]
    units: list[str]
    start: int
    score: int


def find_header(rows: list[list[Any]], wanted: Wanted) -> Header | None:
    """The row with the most known names that has samples under it. Failing that, by shape."""
    best = None
    for k, row in enumerate(rows):
        if best and k >= best.start and _is_numeric(row):
            continue
        if (known := wanted.known(row)) and (not best or len(known) >= best.score):
            if best and len(known) == best.score and k >= best.start:
                continue  # A logger that restarts writes its header again.
            if (start := _start(rows, k, known)) is not None:
                best = _header(rows, k, start, len(known))
    return best or _by_shape(rows)


def is_summary(cells: Sequence[Any], chosen: Sequence[int]) -> bool:
    """Whether a row begins with a word like Total, and is no sample with a label."""
    k = next((k for k, cell in enumerate(cells) if cell != ""), 0)
    labelled = bool(cells) and isinstance(cells[k], str) and bool(SUMMARY.fullmatch(cells[k]))
    return labelled and (k in chosen or cells[k].lower().startswith(("total", "grand", "end")))


def trimmed(cells: Sequence[Any]) -> list[Any]:
    """The cells without spaces around them, up to the last that is not empty."""
    row = ["" if c is None else c.strip() if isinstance(c, str) else c for c in cells]
    while row and row[-1] == "":
        row.pop()
    return row


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(MEANT_AS_NUMBER.match(cell)) or is_stamp(cell)


def _is_numeric(row: list[Any]) -> bool:
    given = [cell for cell in row if cell != ""]
    return bool(given) and 2 * sum(map(_is_value, given)) > len(given) and not is_units(row)


def _start(rows: list[list[Any]], header: int, known: list[int]) -> int | None:
    below = [k for k in range(header + 1, min(header + 20, len(rows))) if rows[k]]
    for k in below[: BETWEEN + 1]:
        cells = [rows[k][c] for c in known if c < len(rows[k]) and rows[k][c] != ""]
        if _is_numeric(rows[k]) or (any(map(_is_value, cells)) and not is_units(cells)):
            return k
    return None if below else len(rows)


def _header(rows: list[list[Any]], at: int, start: int, score: int) -> Header:
    units = next((row for row in rows[at + 1 : start] if is_units(row)), [])
    return Header([*map(str, rows[at])], [*map(str, units)], start, score)


def _by_shape(rows: list[list[Any]]) -> Header | None:
    """The row above the numbers, or their positions if there is none."""
    widths = [len(row) for row in rows if _is_numeric(row)]
    if not widths:
        return None
    width = max(set(widths), key=widths.count)
    start = next(k for k, row in enumerate(rows) if len(row) >= width and _is_numeric(row))
    above = [k for k in range(start) if len(rows[k]) >= width and not _is_numeric(rows[k])]
    if above[1:] and is_units(rows[above[-1]]):
        above.pop()
    if above:
        return _header(rows, above[-1], start, 0)
    start = next(k for k, row in enumerate(rows) if _is_numeric(row))
    return Header([str(k + 1) for k in range(max(widths))], [], start, 0)
