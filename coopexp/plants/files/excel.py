"""An Excel workbook with one sheet for each matrix."""

from __future__ import annotations

import functools
import io
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.plants.files import cells
from coopexp.plants.files.text import PLAIN
from coopexp.plants.files.variables import Labelled, Variable, Variables, parsing, require_size

MAX_UNPACKED_BYTES = 2**30


def read(path: Path, mark: str | None) -> Variables:
    """The sheets, by name."""
    with parsing("It", "an Excel workbook"):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"It unpacks to {size:,} bytes, and the limit is {MAX_UNPACKED_BYTES:,}. "
                f"Save the matrices sparse, in a .mat file."
            )
        with _opened(path, values=True) as book:
            titles = [sheet.title for sheet in book.worksheets]
    return {t.strip(): Variable(functools.partial(_sheet, path, t, mark)) for t in titles}


def _opened(path: Path, *, values: bool) -> closing[Any]:
    import openpyxl

    content = io.BytesIO(path.read_bytes())
    return closing(openpyxl.load_workbook(content, read_only=True, data_only=values))


def _sheet(path: Path, title: str, mark: str | None) -> Labelled:
    from openpyxl.utils import get_column_letter

    name, rows, widest = f"Sheet {title}", [], 0

    def place(row: int, column: int) -> str:
        return f"{name}, cell {get_column_letter(column + 1)}{row}"

    with (
        parsing(name, "a worksheet"),
        _opened(path, values=True) as results,
        _opened(path, values=False) as formulas,
    ):
        sheets = results[title], formulas[title]
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs store a wrong size, which would cut it short.
        for k, (row, typed) in enumerate(zip(*(s.values for s in sheets), strict=True), 1):
            for column, (result, formula) in enumerate(zip(row, typed, strict=True)):
                if result is None and str(formula).startswith("="):
                    raise InputError(
                        f"{place(k, column)} has a formula with no stored result. "
                        f"Open the workbook in a spreadsheet program, and save it."
                    )
            rows.append(cells.Row(k, [_cell(value) for value in row]))
            require_size(name, (k, widest := max(widest, len(row))))
    return cells.matrix(name, rows, place, mark)


def _cell(value: object) -> cells.Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).translate(PLAIN)
