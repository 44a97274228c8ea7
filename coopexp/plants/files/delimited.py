"""One matrix as text, its cells parted by commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from coopexp.errors import InputError
from coopexp.plants.files import cells, decimals
from coopexp.plants.files.text import read_text
from coopexp.plants.files.variables import Labelled, parsing

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|\"?sep=.\"?\W*$)")
DECIMAL_COMMAS = re.compile(r"\s*+([-+]?\d++(,\d++)?([eE][-+]?\d++)?(\s++|$))++")
R_ROW = re.compile(r'"\d+"[\s,;][^"]+')


def read(path: Path, mark: str | None, neighbours: Callable[[], Iterable[Path]]) -> Labelled:
    """The matrix. If its commas could be of either kind, the files beside it may tell."""
    lines = _lines(path)
    delimiter = _delimiter(lines)
    if delimiter is None:
        mark = mark or _mark_beside(path, lines, neighbours())
        delimiter = " " if mark == "," else ","
    with parsing(path.name, "a table"):
        rows = [cells.Row(k, _split(line, delimiter)) for k, line in lines.items()]
    _mark_row_numbers(rows, list(lines.values()))
    return cells.matrix(
        path.name,
        rows,
        lambda line, column: f"{path.name}, line {line}, column {column + 1}",
        mark,
        usual="," if delimiter == ";" else ".",
    )


def _mark_row_numbers(rows: list[cells.Row], lines: list[str]) -> None:
    """R writes rows as "1" 0 1.5, and gives their numbers no title. Add the corner cell."""
    numbered = [bool(R_ROW.fullmatch(line)) for line in lines]
    first = numbered.index(True) if any(numbered) else len(rows)
    if first == len(rows) or not all(numbered[first:]):
        return
    width = len(rows[first].cells)
    if first == 0:
        rows.insert(0, cells.Row(0, ["", *(["unnamed"] * (width - 1))]))
    elif len(rows[first - 1].cells) == width - 1:
        rows[first - 1].cells.insert(0, "")


def _lines(path: Path) -> dict[int, str]:
    numbered = enumerate(read_text(path).split("\n"), 1)
    return {k: line for k, line in numbered if line.strip() and not COMMENT.match(line)}


def _sample(lines: dict[int, str]) -> list[str]:
    """The lines with numbers. Punctuation in a title or within quotes must not count."""

    def masked(quoted: re.Match[str]) -> str:
        return "0q" if cells.MEANT_AS_NUMBER.match(quoted[1]) else "q"

    bare = [re.sub(r'"([^"]*)"', masked, line).strip().rstrip(";") for line in lines.values()]
    numeric = [line for line in bare if re.search(r"(^|[\s,;|])[-+(]?\.?\d", line)]
    return numeric[1:] if len(numeric) > 1 and numeric[0][0].isalpha() else numeric


def _delimiter(lines: dict[int, str]) -> str | None:
    """What parts the cells, or None if the commas could be decimal ones."""
    sample = _sample(lines)
    for delimiter in ";|\t":
        # A tab beside a comma is only padding.
        if 2 * sum(delimiter in re.sub(r",\s+|(?<!\s)\s+,", ",", line) for line in sample) > len(
            sample
        ):
            return delimiter
    if not any("," in line for line in sample):
        return " "
    unnamed = (re.sub(r"^(0q|[^\W\d][^\s,]*)\s+", "", line) for line in sample)
    if not all(DECIMAL_COMMAS.fullmatch(line) for line in unnamed):
        return ","
    return " " if any(len(line.split()) > 1 for line in sample) else None


def _mark_beside(path: Path, lines: dict[int, str], neighbours: Iterable[Path]) -> str:
    """Whether 1,5 is one number or two, by the habit of the other files."""
    habits = set()
    for other in neighbours:
        try:
            theirs = _lines(other)
        except InputError:
            continue
        delimiter, text = _delimiter(theirs), "\n".join(_sample(theirs))
        if delimiter == "," or (delimiter and re.search(r"\d\.\d", text) and "," not in text):
            habits.add(".")
        elif delimiter and re.search(r"\d,\d", text):
            habits.add(",")
        elif delimiter and re.search(r"\d[;|\s]+[-\d]", text.replace("\n", "/")):
            habits.add("either")
    if any(re.search(r",0\d", line) for line in _sample(lines)):
        habits.add(",")  # Nobody writes the whole number 5 as 05.
    if len(known := habits - {"either"}) == 1 or not habits:
        return next(iter(known), ".")
    k, line = next((k, line) for k, line in lines.items() if re.search(r"\d,\d", line))
    raise InputError(
        f"{path.name}, line {k} has {line.strip()}, which could be one number or two. "
        f"{decimals.ADVICE}"
    )


def _split(line: str, delimiter: str) -> list[cells.Cell]:
    line = line.rstrip().rstrip(";")
    if delimiter == " ":  # The spaces within 1.0 + 0.0im part nothing.
        line = re.sub(r" ([-+]) (?=\S+(im|i|j)\b)", r"\1", " ".join(line.split()))
    return list(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
