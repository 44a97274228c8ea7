"""The rows of a text file. Regular blocks of lines go to Arrow's parser, and others row by row."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array
from coopexp.tables.cells import is_name, trimmed
from coopexp.tables.dialect import COMMENT, LABEL, SPACED, cells_of
from coopexp.tables.header import Header, is_summary
from coopexp.tables.table import Piece, Remarks, Row
from coopexp.tables.text import blocks_of, parsing

INDENT = 40  # The most spaces before a comment that the quick path sees through.
LAST = 20  # The lines that show how a whole one ends.
DIGITS = re.compile(r"[-+]?(\d+)([.,].*)?")


@dataclass(frozen=True)
class Lines:
    """A file's lines below its header.

    A row has `width` cells. Those at `numeric` are plain numbers, and those at `words` are text.
    `units` has the lines of units above the data.
    """

    path: Path
    delimiter: str
    header: Header
    width: int
    numeric: set[int]
    words: set[int]
    units: list[str]

    def place(self, line: int) -> str:
        """A line, in words."""
        return f"{self.path.name}, line {line}"

    def read(self, chosen: Sequence[int]) -> Iterator[Piece]:
        """The columns at these positions."""
        blocks, line = blocks_of(self.path), self.header.first.number
        following, skip, before = next(blocks, None), line - 1, ""
        remarks = self.header.remarks()
        while following:
            (block, done), following = following, next(blocks, None)
            if skip:
                *skipped, block = block.split("\n", skip)
                block, skip = block * (len(skipped) == skip), skip - len(skipped)
            if not following:
                block = self._ended(block, before, chosen, line, remarks)
            if count := block.count("\n"):
                found = self._regular(block, chosen, line, remarks)
                yield Piece(
                    *(found or self._irregular(block, chosen, line, remarks)), done, remarks
                )
                line, before = line + count, (before + block[-(2**14) :])[-(2**14) :]

    def _ended(
        self, block: str, before: str, chosen: Sequence[int], first: int, remarks: Remarks
    ) -> str:
        """The last block, without empty rows at its end, and without a line that is cut short."""
        if not (end := len(block.rstrip(f" \t\n\0{self.delimiter}"))):
            return ""
        start, stop = block.rfind("\n", 0, end) + 1, block.find("\n", end)
        last = block[start : stop if stop > 0 else None].rstrip("\0")
        earlier = (before + block[:start]).rsplit("\n", LAST + 1)[:-1][-LAST:]
        with parsing(self.path.name, "a table"):
            *above, cells = (cells_of(line, self.delimiter) for line in [*earlier, last])
        ends = [row[len(cells) - 1] for row in above if len(row) >= len(cells) > 0]
        inside = stop < 0 and len(cells) - 1 in chosen and _is_cut(cells[-1], ends)
        if (len(cells) < self._least(chosen) or inside) and not COMMENT.match(last):
            advice = " If it is whole, end it with a line break." * inside
            remarks.add(
                first + block.count("\n", 0, start), f"is left out: it is cut short.{advice}"
            )
            return block[:start]
        return block[:start] + last + "\n"

    def _least(self, chosen: Sequence[int]) -> int:
        """The cells that a row must have. Between spaces, only remarks at its end may be missed."""
        numbers = set(range(len(self.header.names))) - self.words
        return max([*chosen, *(numbers if self.delimiter in SPACED else ())], default=0) + 1

    def _is_comment(self, line: str, number: int, remarks: Remarks) -> bool:
        """Whether a line is a comment. In a column of labels, #2 is one more label."""
        if not COMMENT.match(line):
            return False
        if self.delimiter.isspace() or line.count(self.delimiter) >= len(self.header.names) - 1:
            with parsing(self.place(number), "a row"):
                cells = cells_of(line.lstrip("#%/ "), self.delimiter)
            if len(cells) == self.width and any(c and not is_name(c) for c in cells[1:] or cells):
                if 0 in self.words and LABEL.match(line):
                    remarks.add(number, "begins like a comment, but is a whole row, and is read.")
                    return False
                remarks.add(number, "looks like a row, but is left out as a comment.")
        return True

    def _regular(
        self, block: str, chosen: Sequence[int], first: int, remarks: Remarks
    ) -> tuple[Array, list[pa.Array]] | None:
        """The rows and their columns, if each line is a full row, a comment or blank."""
        if self.delimiter in SPACED or f'{self.delimiter} "' in block:
            return None
        name, found = max(self.header.names, key=len), Remarks()
        data, rows = self._uncommented(block.encode(), first, found)
        with parsing(self.path.name, "a table"):
            ends = [cells_of(line, self.delimiter) for line in block.rsplit("\n", 6)[-6:]]
        if any(is_summary(Row(0, trimmed(cells)), chosen) for cells in ends):
            return None
        if any(text.encode() in data for text in [name] * (not name.isdigit()) + self.units):
            return None  # The header may come again.
        names = [str(k) for k in range(self.width)]
        spare = names[len(self.header.names) :]
        kept = list(dict.fromkeys([*(names[k] for k in chosen), *spare]))
        texts = dict.fromkeys(kept, pa.string())
        typed = {names[k]: pa.float64() for k in self.numeric if names[k] not in spare}
        table = self._parsed(data, names, texts | typed, kept) if b'"' not in data else None
        if (table := table or self._parsed(data, names, texts, kept)) is None:
            return None
        overflows = any(cell.strip() for name in spare for cell in table[name].unique().to_pylist())
        if len(table) != len(rows) or overflows:
            return None
        remarks.extend(found)
        return rows, [table[names[k]].combine_chunks() for k in chosen]

    def _uncommented(self, data: bytes, first: int, remarks: Remarks) -> tuple[bytes, Array]:
        """The lines that are neither comments nor blank, and their numbers."""
        octets = np.frombuffer(data, np.uint8)
        starts = np.r_[0, np.flatnonzero(octets == ord("\n")) + 1]
        at = starts[:-1].copy()
        for _ in range(INDENT):
            if not (indented := octets[at] == ord(" ")).any():
                break
            at += indented
        marks = b"#%/\t" + b"\n" * (len(self.header.names) > 1)
        kept, parts, end = np.ones(len(at), bool), [], 0
        odd = np.flatnonzero(np.isin(octets[at], list(marks)))
        for k, start, stop in np.c_[odd, starts[odd], starts[odd + 1]].tolist():
            line = data[start : stop - 1].decode()
            if not line.strip(" ") or self._is_comment(line, first + k, remarks):
                parts.append(data[end:start])
                kept[k], end = False, stop
        return b"".join([*parts, data[end:]]), first + np.flatnonzero(kept)

    def _parsed(self, data: bytes, names: list[str], types: Any, kept: list[str]) -> Any:
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=b'"' in data),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=kept),
            )
        except pa.ArrowInvalid:
            return None

    def _irregular(
        self, block: str, chosen: Sequence[int], first: int, remarks: Remarks
    ) -> tuple[Array, list[pa.Array]]:
        lines, count = block.split("\n")[:-1], len(self.header.names)
        numbers = []
        rows = []
        least = self._least(chosen)
        spaced = self.delimiter in SPACED
        for number, cells in self._records(lines, first, remarks):
            row = trimmed(cells)
            blank = not cells and count > 1
            if blank or self.header.passes_over(Row(number, row), chosen, remarks):
                continue
            if len(row) > count or (row and len(cells) < least):
                shifts = " Between spaces, an empty cell or a name of two words shifts the rest."
                raise InputError(
                    f"{self.place(number)} has {len(cells)} cells, but there are {count} columns: "
                    f"{lines[number - first]!r:.80}.{shifts * spaced} Correct the line or the "
                    f"header, or delete the line."
                )
            if row and not self.words.issuperset(range(len(cells), count)):
                remarks.add(number, "has too few cells, and those at its end are taken as empty.")
            numbers.append(number)
            rows.append([row[c] if c < len(row) else "" for c in chosen])
        columns = [pa.array([row[c] for row in rows], pa.string()) for c in range(len(chosen))]
        return np.array(numbers, dtype=int), columns

    def _records(
        self, lines: list[str], first: int, remarks: Remarks
    ) -> Iterator[tuple[int, list[str]]]:
        """The cells of each row but comments, with the number of its first line."""
        kept = [(k, x) for k, x in enumerate(lines, first) if not self._is_comment(x, k, remarks)]
        if self.delimiter in SPACED:
            yield from ((k, cells_of(line, self.delimiter)) for k, line in kept)
            return
        texts = (line + "\n" if line.strip() else "\n" for _, line in kept)
        reader, at = csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True), 0
        while at < len(kept):
            with parsing(where := self.place(kept[at][0]), "a row"):
                cells = next(reader)
            inner = "".join(cell.partition("\n")[2] for cell in cells if "\n" in cell)
            if inner and inner.count(self.delimiter) >= len(self.header.names) - 1:
                raise InputError(
                    f"{where} opens a quote that swallows the next rows. Close it, or remove it."
                )
            yield kept[at][0], cells
            at = reader.line_num


def _is_cut(cell: str, above: list[str]) -> bool:
    """Whether a number has fewer digits than the ones above it let one expect."""
    shapes = [match for text in above if (match := DIGITS.fullmatch(text.strip()))]
    if not (own := DIGITS.fullmatch(cell.strip())) or len(shapes) < 2:
        return False
    whole, fractions = ({len(shape[k] or "") for shape in shapes} for k in (1, 2))
    if fractions == {0}:
        return not own[2] and len(whole) == 1 and len(own[1]) < min(whole)
    return len(own[2] or "") < min(fractions) and (len(fractions) == 1 or len(own[2] or "") < 2)
