"""Lines of text as cells, parted by commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable

from coopexp.tables.cells import MEANT_AS_NUMBER

DELIMITERS = ";\t|, "
APART = "  "  # Spaces, which also part a date from its clock time.
SPACED = (" ", APART)
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|\"?sep=.\"?\W*$)")
LABEL = re.compile(r"#\w")  # It may begin a comment, or be a label such as #2.
DECIMAL_COMMAS = re.compile(r"\s*+([-+]?\d++(,\d++)?([eE][-+]?\d++)?(\s++|$))++")
# A space parts neither a time from its PM or zone, a name from its unit, nor 1.0 + 0.0im.
CLOCK = r"\d++:\S++(?: [AaPp][Mm]\b)?(?: [-+]\d{4}\b(?= (?:UTC|GMT)))?(?: (?:UTC|GMT|CES?T)\b)?"
WORD = rf'"[^"]*"|{CLOCK}|\S+(?: [(\[][^)\]]*(?<!j)[)\]]| [-+] \S+(?:im|i|j)\b)?'
WORDS = {" ": re.compile(rf"\d++[-/.]\w+[-/.]\d+ {CLOCK}|{WORD}"), APART: re.compile(WORD)}
R_ROW = re.compile(r'"\d+"[\s,;][^"]+')


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    line = line if delimiter == ";" else line.rstrip(" ;")  # MATLAB ends a row so.
    if delimiter in SPACED:
        return [text.strip('"') for text in WORDS[delimiter].findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def numeric_lines(lines: Iterable[str]) -> list[str]:
    """The lines with numbers. Punctuation in a title or within quotes must not count."""

    def masked(quoted: re.Match[str]) -> str:
        return "0q" if MEANT_AS_NUMBER.match(quoted[1]) else "q"

    data = (line for line in lines if not COMMENT.match(line))
    bare = [re.sub(r'"([^"]*)"', masked, line).strip().rstrip(";") for line in data]
    numeric = [line for line in bare if re.search(r"(^|[\s,;|])[-+(]?\.?\d", line)]
    return numeric[1:] if len(numeric) > 1 and numeric[0][0].isalpha() else numeric


def delimiter_of(lines: Iterable[str]) -> str | None:
    """What parts the numbers, or None if the commas could be decimal ones."""
    sample = numeric_lines(lines)
    tight = [re.sub(r",\s+|(?<!\s)\s+,", ",", line) for line in sample]  # A tab may be padding.
    for delimiter in ";|\t":
        if 2 * sum(delimiter in line for line in tight) > len(sample):
            return delimiter
    if not any("," in line for line in sample):
        return " "
    unnamed = (re.sub(r"^(0q|[^\W\d][^\s,]*)\s+", "", line) for line in sample)
    if not all(DECIMAL_COMMAS.fullmatch(line) for line in unnamed):
        return ","
    return " " if any(len(line.split()) > 1 for line in sample) else None


def usual_mark(delimiter: str) -> str:
    """The decimal mark that mostly goes with a delimiter."""
    return "," if delimiter == ";" else "."
