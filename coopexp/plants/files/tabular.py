"""Matrices as tables: one in a text file, or one on each sheet of a workbook."""

from __future__ import annotations

import functools
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from coopexp.errors import InputError
from coopexp.parameters import PLANT
from coopexp.plants.files.matrix import Labelled, matrix
from coopexp.tables import dialect, sheets
from coopexp.tables.cells import trimmed
from coopexp.tables.numbers import undecided
from coopexp.tables.table import Row
from coopexp.tables.text import parsing, read_text
from coopexp.tables.variables import Variable, Variables, require_size

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
MAX_UNPACKED_BYTES = 2**30


def read_delimited(
    path: Path, mark: str | None, neighbours: Callable[[], Iterable[Path]]
) -> Labelled:
    """The matrix. If its commas could be of either kind, the files beside it may tell."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = {k: line for k, line in numbered if line.strip() and not dialect.COMMENT.match(line)}
    if (delimiter := dialect.delimiter_of(lines.values())) is None:
        mark = mark or _mark_beside(path, lines, neighbours())
        delimiter = " " if mark == "," else ","
    with parsing(path.name, "a table"):
        rows = [Row(k, trimmed(dialect.cells_of(line, delimiter))) for k, line in lines.items()]
    of_R = [bool(dialect.R_ROW.fullmatch(line)) for line in lines.values()]
    return matrix(
        path.name,
        [row for row in rows if row.cells],
        lambda line, column: f"{path.name}, line {line}, column {column + 1}",
        mark,
        dialect.usual_mark(delimiter),
        indexed=any(of_R) and of_R == sorted(of_R),
    )


def _mark_beside(path: Path, lines: dict[int, str], neighbours: Iterable[Path]) -> str:
    """Whether 1,5 is one number or two, by the habit of the other files."""
    habits = set()
    for other in neighbours:
        try:
            theirs = read_text(other).split("\n")
        except InputError:
            continue
        delimiter, text = dialect.delimiter_of(theirs), "/".join(dialect.numeric_lines(theirs))
        if delimiter == "," or (delimiter and re.search(r"\d\.\d", text) and "," not in text):
            habits.add(".")
        elif delimiter and re.search(r"\d,\d", text):
            habits.add(",")
        elif delimiter and re.search(r"\d[;|\s]+[-\d]", text):
            habits.add("either")
    if any(re.search(r",0\d", line) for line in dialect.numeric_lines(lines.values())):
        habits.add(",")  # Nobody writes the whole number 5 as 05.
    if len(known := habits - {"either"}) == 1 or not habits:
        return next(iter(known), ".")
    k, line = next((k, line.strip()) for k, line in lines.items() if re.search(r"\d,\d", line))
    finding = f"{path.name}, line {k} has {line}, which could be one number or two"
    raise undecided(finding, PLANT.decimal)


def read_workbook(path: Path, mark: str | None) -> Variables:
    """The sheets, by name."""
    with parsing("It", "an Excel workbook"), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"It unpacks to {size:,} bytes, and the limit is {MAX_UNPACKED_BYTES:,}. "
            f"Save the matrices sparse, in a .mat file."
        )
    with sheets.opened(path) as book:
        return {t.strip(): Variable(functools.partial(_sheet, path, t, mark)) for t in book}


def _sheet(path: Path, title: str, mark: str | None) -> Labelled:
    from openpyxl.utils import get_column_letter

    name, rows, widest = f"Sheet {title}", [], 0

    def place(row: int, column: int) -> str:
        return f"{name}, cell {get_column_letter(column + 1)}{row}"

    with sheets.opened(path) as results, sheets.opened(path, formulas=True) as formulas:
        for row in sheets.rows_of(results[title]):
            require_size(name, (row.number, widest := max(widest, len(row.cells))))
            rows.append(row)
        stored = dict(rows)
        for k, cells in sheets.rows_of(formulas[title]):
            for c in (c for c, cell in enumerate(cells) if str(cell).startswith("=")):
                if stored.get(k, [])[c : c + 1] in ([], [""]):
                    raise InputError(
                        f"{place(k, c)} has a formula with no stored result. "
                        f"Open the workbook in a spreadsheet program, and save it."
                    )
    return matrix(name, rows, place, mark)
