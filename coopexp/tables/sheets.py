"""The sheets of an Excel workbook: as rows of cells, or as a table under a header."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from coopexp.errors import InputError, listing, suggestion
from coopexp.parameters import LOG
from coopexp.tables.cells import Percent, trimmed
from coopexp.tables.header import HEAD, Header, Known, find_header
from coopexp.tables.table import Piece, Place, Row, Table, rows_at_once
from coopexp.tables.text import parsing, plain


@contextmanager
def opened(path: Path, *, formulas: bool = False) -> Iterator[dict[str, Any]]:
    """The sheets by title. Their cells hold the stored results, or else the `formulas`."""
    import openpyxl

    with (
        path.open("rb") as file,
        parsing(path.name, "an Excel workbook"),
        closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book,
    ):
        yield {sheet.title: sheet for sheet in book.worksheets}


def rows_of(sheet: Any) -> Iterator[Row]:
    """The rows that are not empty. Dates are text, and durations are seconds."""
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut it short.
    rows = (Row(k, trimmed(map(_cell, cells))) for k, cells in enumerate(sheet.iter_rows(), 1))
    return (row for row in rows if row.cells)


def read(path: Path, known: Known, named: str | None) -> Table:
    """The sheet that is named, or else the one whose header has the most known names."""
    with opened(path) as book:
        if named is not None and named not in book:
            raise InputError(f"{path.name} has no sheet '{named}'. {suggestion(named, [*book])}")
        heads = {t: list(islice(rows_of(book[t]), HEAD)) for t in book if named in (None, t)}
    headers = {t: header for t, rows in heads.items() if (header := find_header(rows, known))}
    if not headers:
        raise InputError(f"{path.name} has no sheet with numbers in its first {HEAD} rows.")
    title, header = max(headers.items(), key=lambda item: item[1].score)
    if len(rivals := [t for t in headers if headers[t].score == header.score]) > 1:
        raise InputError(
            f"In {path.name}, the sheets {listing(rivals)} could each be the log. "
            f"Choose one, as in {LOG.sheet(title)}."
        )

    def place(row: int) -> str:
        return f"{path.name}, sheet {title}, row {row}"

    pieces = functools.partial(_pieces, path, title, header, place)
    return Table(path.name, header.names, header.first.cells, pieces, place, header.units)


def _cell(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, int | float) and "%" in _codes(cell.number_format):
        return Percent(value)
    early = isinstance(value, datetime.datetime) and value.year < 1905
    if early and not re.search("[dy]", _codes(cell.number_format)):
        # A clock that has passed midnight is stored as a date just after the sheet's day 0.
        from openpyxl.utils.datetime import to_excel

        days = int(to_excel(value, cell.parent.parent.epoch))
        return f"{24 * days + value.hour}{value.time().isoformat()[2:]}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return plain(value) if isinstance(value, str) else "" if value is None else value


@functools.lru_cache(256)
def _codes(number_format: str | None) -> str:
    """A cell's format without its literal text."""
    return re.sub(r'"[^"]*"|[\\_].|\[[^]]*]', "", number_format or "").lower()


def _pieces(
    path: Path, title: str, header: Header, place: Place, chosen: Sequence[int]
) -> Iterator[Piece]:
    remarks = header.remarks()

    def data(sheet: Any) -> Iterator[Row]:
        due = header.first.number
        for row in (row for row in rows_of(sheet) if row.number >= due):
            if not header.passes_over(row, chosen, remarks):
                # An empty row counts only if data follow it.
                yield from (Row(empty, []) for empty in range(due, row.number))
                yield row
            due = row.number + 1

    with opened(path) as book:
        total, samples = book[title].max_row, data(book[title])
        while rows := list(islice(samples, rows_at_once(len(chosen)))):
            columns = [[row[c] if c < len(row) else "" for _, row in rows] for c in chosen]
            done = min(rows[-1].number / total, 1.0) if total else None
            yield Piece(np.array([row.number for row in rows]), columns, done, remarks)
