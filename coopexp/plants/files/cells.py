"""The matrix in a table of cells, below any title and header and beside any columns of text."""

from __future__ import annotations

import cmath
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array
from coopexp.plants.files import decimals
from coopexp.plants.files.variables import Labelled, require_size

log = logging.getLogger(__name__)

Cell: TypeAlias = str | float
Place: TypeAlias = Callable[[int, int], str]

# Also what stands for a missing number, so that a row of those is never skipped as a header.
MEANT_AS_NUMBER = re.compile(
    r"[-+(\['=$€\s]*[.,]?\d|=|#[A-Z/0]+[!?]|([-+]?(nan|inf|infinity)|#?n/?a|null|none|missing"
    r"|true|false|[-?]+)$",
    re.IGNORECASE,
)
INDEX_TITLE = re.compile(r"|index|id|row|no\.?|name|state|sensor|unnamed: 0", re.IGNORECASE)
UNIT_TITLE = re.compile(r"units?$", re.IGNORECASE)
SYMBOL = (
    r"(?:[kMGcmµμun]?(?:m|s|g|A|V|W|J|N|K|Pa|Hz|Nm|Wh|VA|var|mol|rad|bar|[lL]|Ω|[Oo]hm)|sec|min|h"
    r"|deg ?[CF]?|°[CF]?|[CF]|rpm|p\.?u\.?|ppm|psi|ft|%)(?:\^?-?\d|[²³])?"
)
# In brackets, anything but a number. Otherwise symbols, of which a lone m2 is rather a name.
UNIT = re.compile(
    rf"[\[(](?![-+]?[.,]?\d[^/]*$).*[\])]|\[1\]|1/\(?[^\W\d].*"
    rf"|(?![^\W\d]+\d$){SYMBOL}(?:[ ./*·]\(?{SYMBOL}\)?)*"
)


class Row(NamedTuple):
    """A row's number in the file, and its cells up to the last that is not empty."""

    number: int
    cells: list[Cell]


def matrix(
    name: str, table: Iterable[Row], place: Place, mark: str | None, usual: str = "."
) -> Labelled:
    """Read a table. `place` words a row number and a 0-based column; `mark` is the decimal one."""
    rows = [row for row in map(_trimmed, table) if row.cells]
    rows = _without_units(rows)
    first = _first_of_numbers(rows)
    if first is None:
        raise InputError(f"{name} has no numbers. Save the matrix again.")
    above, body = rows[:first], rows[first:]
    left = min(_indent(row) for row in body)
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
    if numbered and above[-1].cells in (["x"], [f"V{k}" for k in range(1, width)]):
        above[-1].cells.insert(0, "")  # These are R's own titles.
        numbered = False
    # Some programs leave out the corner cell, so a header is matched from the right.
    headers = [[""] * (width - len(r.cells)) + r.cells for r in above if len(r.cells) >= width - 1]
    text = _text_columns(body, range(left, width), [r.cells for r in above])
    for column in text[1:]:
        log.warning("%s starts a column of text, which is left out.", place(body[0].number, column))
    data = [column for column in range(left, width) if column not in text]
    headers = [[h[k] for k in data] for h in headers if len(h) == width and h[data[0]] != ""]
    return Labelled(
        _numbers(body, data, place, mark, usual),
        rows=_names([row.cells[text[0]] for row in body]) if text else None,
        columns=next(filter(None, map(_names, reversed(headers))), None),
        counting=not headers and len(body) > 1 and _counts([body[0].cells[k] for k in data], 0),
        numbered=tuple(map(str, above[-1].cells)) if numbered else None,
    )


def _without_units(rows: list[Row]) -> list[Row]:
    """The rows, less one of units directly under a header."""
    for k, (header, row) in enumerate(pairwise(rows), 1):
        if not all(cell == "" or _is_name(cell) for cell in header.cells):
            break
        titles = sum(cell != "" for cell in header.cells)
        # A title has fewer cells than the names under it, which may well be V and A.
        units = sum(cell != "" and not UNIT_TITLE.match(str(cell)) for cell in row.cells)
        if is_units(row.cells) and titles >= units:
            return rows[:k] + rows[k + 1 :]
    return rows


def is_units(cells: Sequence[Cell]) -> bool:
    """Whether a row holds units: no numbers, and at least half of it looks like units.

    >>> is_units(["m", "1/s", "-"]), is_units(["angle", "speed"]), is_units(["m", "2"])
    (True, False, False)
    """
    given = [cell for cell in cells if cell not in ("", "-") and not UNIT_TITLE.match(str(cell))]
    units = [isinstance(c, str) and len(c) < 40 and bool(UNIT.fullmatch(c)) for c in given]
    no_numbers = all(unit or _is_name(cell) for unit, cell in zip(units, given, strict=True))
    return no_numbers and 0 < len(given) <= 2 * sum(units)


def _text_columns(body: list[Row], columns: range, above: list[list[Cell]]) -> list[int]:
    """The columns of names and remarks. Within a lone row, a word is more likely a typo."""
    header = next((cells for cells in reversed(above) if len(cells) == columns.stop), None)
    candidates = columns if header or len(body) > 1 else columns[:1]
    text = {k for k in candidates if all(_is_name(row.cells[k]) for row in body)}
    if header and len(columns) > len(text) + 1 and INDEX_TITLE.fullmatch(str(header[columns[0]])):
        text.add(columns[0])
    return sorted(text)


def _trimmed(row: Row) -> Row:
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in row.cells]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(row.number, cells)


def _indent(row: Row) -> int:
    return next(k for k, cell in enumerate(row.cells) if cell != "")


def _is_name(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and not MEANT_AS_NUMBER.match(cell)


def _first_of_numbers(rows: list[Row]) -> int | None:
    """Where the titles and headers end. A row that might be data with a typo counts as data."""
    for k, row in enumerate(rows):
        names = [_is_name(cell) for cell in row.cells if cell != ""]
        if all(names):
            continue
        last = rows[-1]
        wordy = any(names[1:]) or not _is_name(last.cells[_indent(last)])
        if not (names[0] and wordy and len(row.cells) != len(last.cells)):
            return k
    return None


def _is_numbered_header(row: Row, left: int) -> bool:
    cells = row.cells[left:]
    return cells[0] == "" and (_counts(cells[1:], 0) or _counts(cells[1:], 1))


def _counts(cells: Sequence[Cell], start: int) -> bool:
    return all(cell in (k, str(k)) for k, cell in enumerate(cells, start))


def _names(cells: Sequence[Cell]) -> tuple[str, ...] | None:
    """The cells as names, unless they only count, or repeat as units do."""
    if "" in cells or len(set(cells)) < len(cells) or _counts(cells, 0) or _counts(cells, 1):
        return None
    return tuple(map(str, cells))


def _numbers(body: list[Row], data: list[int], place: Place, mark: str | None, usual: str) -> Array:
    # Each distinct text is parsed once: most cells of a large plant are the same zero.
    first: dict[Cell, tuple[int, int]] = {}
    for row in body:
        for column in data:
            first.setdefault(row.cells[column], (row.number, column))
    texts = {cell: place(*where) for cell, where in first.items() if isinstance(cell, str)}
    mark = mark or decimals.decimal_mark(texts, usual)
    known: dict[Cell, float] = {}
    for cell, where in first.items():
        value = decimals.value(cell, mark) if isinstance(cell, str) else cell
        if cell == "":
            raise InputError(f"{place(*where)} is empty. Write 0 for a zero entry.")
        if value is None or not cmath.isfinite(value) or value.imag != 0:
            wish = "a number" if value is None else "real" if cmath.isfinite(value) else "finite"
            raise InputError(f"{place(*where)} has {cell!r:.60}. Every entry must be {wish}.")
        known[cell] = value.real
    return np.array([[known[row.cells[column]] for column in data] for row in body])
