"""A long table as text: its delimiter and header, from its first lines."""

from __future__ import annotations

import re
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from coopexp.errors import InputError
from coopexp.tables.cells import is_name, is_stamp, is_units, trimmed
from coopexp.tables.dialect import (
    APART,
    COMMENT,
    DELIMITERS,
    LABEL,
    cells_of,
    delimiter_of,
    usual_mark,
)
from coopexp.tables.header import HEAD, Header, Known, find_header
from coopexp.tables.lines import Lines
from coopexp.tables.table import Row, Table
from coopexp.tables.text import blocks_of, parsing

PLAIN_NUMBER = re.compile(r"[-+]?\d{1,7}(\.\d+)?([eE][-+]?\d+)?")
ROW_NAME = re.compile(r'"[^"]*"[\s,;]')


def read(path: Path, known: Known, mark: str | None) -> Table:
    """The table under the header, with the delimiter that shows the most known names."""
    with closing(blocks_of(path)) as blocks:
        every = (block.removesuffix("\n").split("\n") for block, _ in blocks)
        head = list(islice(chain.from_iterable(every), HEAD))
    if not any(map(str.strip, head)):
        raise InputError(f"{path.name} is empty. Save it again.")
    delimiter, header, body = _layout(path.name, head, known)
    first = cells_of(head[header.first.number - 1], delimiter) if body else []
    # Between commas, and without quotes, a point can only be the decimal mark, so Arrow converts.
    plain = delimiter == "," != mark
    lines = Lines(
        path,
        delimiter,
        header,
        width=max(len(first), len(header.names)),
        numeric={k for k, cell in enumerate(first) if plain and PLAIN_NUMBER.fullmatch(cell)},
        words={k for k in range(len(header.names)) if _is_words(body, k)},
        units=[head[k - 1] for k, cells in header.above if len(cells) > 1 and is_units(cells)],
    )
    usual = usual_mark(delimiter)
    return Table(path.name, header.names, first, lines.read, lines.place, header.units, usual)


def _layout(name: str, head: list[str], known: Known) -> tuple[str, Header, list[Row]]:
    """The delimiter, the header, and the first rows under it."""
    found = []
    others = [d for d in DELIMITERS if any(d in line for line in head)]
    for delimiter in dict.fromkeys([delimiter_of(head) or ",", *others, " ", APART]):
        with parsing(name, "a table"):
            rows = _rows(head, delimiter, known)
        if not (header := find_header(rows, known)):
            continue
        body = [row for row in rows if row.number >= header.first.number and row.cells]
        wider = len(header.first.cells) == len(header.names) + 1
        if wider and _has_row_names(head, body):
            header = replace(header, names=["", *header.names], units=["", *header.units])
        fitting = sum(len(row.cells) == len(header.names) for row in body)
        found.append((delimiter, header, body, header.score > 0 and 2 * fitting > len(body)))
    if not found:
        raise InputError(f"{name} has no rows of numbers in its first {HEAD} lines.")
    # Of equals, the first wins: the delimiter that the numbers show.
    return max(found, key=lambda layout: (layout[1].score, layout[3]))[:3]


def _rows(head: list[str], delimiter: str, known: Known) -> list[Row]:
    """The lines as cells, without the comments. NumPy and gnuplot write the header as one."""
    rows = []
    for number, line in enumerate(head, 1):
        cells = trimmed(cells_of(line, delimiter))
        if COMMENT.match(line):
            bare = trimmed(cells_of(re.sub(r"^\s*(#|%|//)+\s*(?=[^\W\d])", "", line), delimiter))
            labelled = LABEL.match(line) and len(cells) > 1 and not is_name(cells[-1])
            cells = bare if known(bare) else cells if labelled else []
        rows.append(Row(number, cells))
    return rows


def _has_row_names(head: list[str], body: list[Row]) -> bool:
    """R gives its row names no title. They are quoted, or they count from 1."""
    counting = len(body) > 2 and all(row.cells[0] == str(k) for k, row in enumerate(body[:9], 1))
    quoted = all(ROW_NAME.match(head[row.number - 1]) for row in body[:9])
    # Where every cell is quoted, quotes show nothing.
    return counting or (quoted and not all(head[row.number - 1].endswith('"') for row in body[:9]))


def _is_words(body: list[Row], column: int) -> bool:
    """Whether a column holds labels or remarks, and never a number or a time."""
    cells = [row.cells[column] for row in body if row.cells[column : column + 1] not in ([], [""])]
    return bool(cells) and all(is_name(cell) and not is_stamp(cell) for cell in cells)
