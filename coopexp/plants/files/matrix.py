"""The matrix in a table of cells, below any title and header and beside any columns of text."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array
from coopexp.parameters import PLANT
from coopexp.tables.cells import is_name
from coopexp.tables.header import parted
from coopexp.tables.numbers import Numbers
from coopexp.tables.table import CellPlace, Row
from coopexp.tables.variables import require_size

log = logging.getLogger(__name__)

INDEX_TITLE = re.compile(r"|index|id|row|no\.?|name|state|sensor|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Labelled:
    """A matrix from a table, with the names beside and above it.

    `counting` says that its first row reads 0, 1, 2, …, as a header that pandas writes does.
    `numbered` is a header with no title for the first column, if that reads 1, 2, …, as R's does.
    """

    values: Any
    rows: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    counting: bool = False
    numbered: tuple[str, ...] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the matrix."""
        return tuple(self.values.shape)


def matrix(
    name: str,
    rows: list[Row],
    place: CellPlace,
    mark: str | None,
    usual: str = ".",
    indexed: bool = False,
) -> Labelled:
    """Read a table. `place` words a row and a column, and `mark` is the decimal one, if given.

    `indexed` says that the first column only numbers the rows.
    """
    above, body = parted(rows)
    if not body:
        raise InputError(f"{name} has no numbers. Save the matrix again.")
    left = min(row.indent for row in body)
    if len(body) > 1 and _is_numbered_header(body[0], left):
        above.append(body.pop(0))
    width = len(body[0].cells)
    require_size(name, (len(body), width))
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"{place(row.number, len(row.cells) - 1)} ends a row of {len(row.cells) - left}, "
                f"but {place(body[0].number, width - 1)} ends one of {width - left}. "
                f"Give every row the same number of entries, and write out the zeros."
            )

    numbered = _counts([row.cells[0] for row in body], 1) and width > 1
    numbered &= bool(above) and len(above[-1].cells) == width - 1
    # These are R's own titles.
    indexed |= numbered and above[-1].cells in (["x"], [f"V{k}" for k in range(1, width)])
    # Some programs leave out the corner cell, so a header is matched from the right.
    headers = [[""] * (width - len(r.cells)) + r.cells for r in above if len(r.cells) >= width - 1]
    text = _text_columns(body, range(left, width), [r.cells for r in above])
    text = sorted({0, *text}) if indexed else text
    for column in text[1:]:
        log.warning("%s starts a column of text, which is left out.", place(body[0].number, column))
    data = [column for column in range(left, width) if column not in text]
    headers = [[h[k] for k in data] for h in headers if len(h) == width and h[data[0]] != ""]
    return Labelled(
        _entries(body, data, place, mark, usual),
        rows=_names([row.cells[text[0]] for row in body]) if text else None,
        columns=next(filter(None, map(_names, reversed(headers))), None),
        counting=not headers and len(body) > 1 and _counts([body[0].cells[k] for k in data], 0),
        numbered=tuple(map(str, above[-1].cells)) if numbered and not indexed else None,
    )


def _text_columns(body: list[Row], columns: range, above: list[list[Any]]) -> list[int]:
    """The columns of names and remarks. Within a lone row, a word is more likely a typo."""
    header = next((cells for cells in reversed(above) if len(cells) == columns.stop), None)
    candidates = columns if header or len(body) > 1 else columns[:1]
    text = {k for k in candidates if all(is_name(row.cells[k]) for row in body)}
    if header and len(columns) > len(text) + 1 and INDEX_TITLE.fullmatch(str(header[columns[0]])):
        text.add(columns[0])
    return sorted(text)


def _is_numbered_header(row: Row, left: int) -> bool:
    cells = row.cells[left:]
    return cells[0] == "" and (_counts(cells[1:], 0) or _counts(cells[1:], 1))


def _counts(cells: Sequence[Any], start: int) -> bool:
    return all(cell in (k, str(k)) for k, cell in enumerate(cells, start))


def _names(cells: Sequence[Any]) -> tuple[str, ...] | None:
    """The cells as names, unless they only count, or repeat as units do."""
    if "" in cells or len(set(cells)) < len(cells) or _counts(cells, 0) or _counts(cells, 1):
        return None
    return tuple(map(str, cells))


def _entries(
    body: list[Row], data: list[int], place: CellPlace, mark: str | None, usual: str
) -> Array:
    def where(entry: int, _: int = 0) -> str:
        return place(body[entry // len(data)].number, data[entry % len(data)])

    cells = [row.cells[k] for row in body for k in data]
    numbers = Numbers(where, PLANT.decimal, mark, usual, evidence=None)
    (values,) = numbers.of([cells], [0], np.arange(len(cells)))
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        fault = (
            f"has {cells[k]!r:.60}, which is no finite number" if cells[k] else "is empty. Write 0"
        )
        raise InputError(f"{where(k)} {fault}.")
    return values.reshape(len(body), -1)
