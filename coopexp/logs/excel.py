"""A log on a sheet of an Excel workbook."""

from __future__ import annotations

import datetime
import functools
import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from coopexp.errors import InputError, listing, suggestion
from coopexp.logs.columns import Wanted
from coopexp.logs.header import HEAD, Header, find_header, is_summary, trimmed
from coopexp.logs.table import Piece, Table, rows_at_once
from coopexp.plants.files.text import PLAIN
from coopexp.plants.files.variables import parsing

log = logging.getLogger(__name__)


def read(path: Path, wanted: Wanted) -> Table:
    """The sheet that is named, or else the one whose header has the most known names."""
    with _opened(path) as book:
        titles, named = [sheet.title for sheet in book.worksheets], wanted.hints.sheet
        if named is not None and named not in titles:
            raise InputError(f"{path.name} has no sheet '{named}'. {suggestion(named, titles)}")
        heads = {t: list(islice(_rows(book[t]), HEAD)) for t in titles if named in (None, t)}
    headers = {t: header for t, rows in heads.items() if (header := find_header(rows, wanted))}
    if not headers:
        raise InputError(f"{path.name} has no sheet with numbers in its first {HEAD} rows.")
    most = max(header.score for header in headers.values())
    title, *others = (title for title, header in headers.items() if header.score == most)
    if others:
        raise InputError(
            f"In {path.name}, the sheets {listing([title, *others])} could each be the log. "
            f"Choose one, as in {wanted.hints.spelt('sheet', title)}."
        )
    header = headers[title]
    first = next(iter(heads[title][header.start :]), [])

    def place(row: int) -> str:
        return f"{path.name}, sheet {title}, row {row}"

    pieces = functools.partial(_pieces, path, title, header)
    return Table(path.name, header.names, first, pieces, place, header.units)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    with (
        path.open("rb") as file,
        parsing(path.name, "an Excel workbook"),
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        yield book


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut it short.
    return (trimmed([_cell(value) for value in row]) for row in sheet.values)


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return value.translate(PLAIN) if isinstance(value, str) else value


def _pieces(path: Path, title: str, header: Header, chosen: Sequence[int]) -> Iterator[Piece]:
    with _opened(path) as book:
        total, samples = book[title].max_row, _samples(book[title], header, chosen)
        while rows := list(islice(samples, rows_at_once(len(chosen)))):
            columns = [[row[c] if c < len(row) else "" for _, row in rows] for c in chosen]
            done = min(rows[-1][0] / total, 1.0) if total else None
            yield Piece(np.array([k for k, _ in rows]), columns, done)


def _samples(sheet: Any, header: Header, chosen: Sequence[int]) -> Iterator[tuple[int, list[Any]]]:
    """The numbered rows. An empty one counts only if samples follow it."""
    last = header.start
    for k, row in islice(enumerate(_rows(sheet), 1), header.start, None):
        if not row:
            continue
        if is_summary(row, chosen):
            log.warning("Row %d of sheet %s is left out: it is no sample.", k, sheet.title)
        elif row != header.names:
            yield from ((empty, []) for empty in range(last + 1, k))
            yield k, row
        last = k
