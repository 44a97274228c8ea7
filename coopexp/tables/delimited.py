"""A long table as text. Regular blocks of lines go to Arrow's parser, and others row by row."""

from __future__ import annotations

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from coopexp.errors import InputError
from coopexp.tables.cells import trimmed
from coopexp.tables.dialect import COMMENT, DELIMITERS, R_ROW, cells_of, delimiter_of, usual_mark
from coopexp.tables.header import HEAD, Header, Known, find_header, is_summary
from coopexp.tables.table import Piece, Row, Table
from coopexp.tables.text import blocks_of, parsing

log = logging.getLogger(__name__)

PLAIN_NUMBER = re.compile(r"[-+]?\d{1,7}(\.\d+)?([eE][-+]?\d+)?")


def read(path: Path, known: Known, mark: str | None) -> Table:
    """The table under the header, with the delimiter that shows the most known names."""
    with closing(blocks_of(path)) as blocks:
        lines = list(islice(chain.from_iterable(b.split("\n")[:-1] for b, _ in blocks), HEAD))
    if not any(map(str.strip, lines)):
        raise InputError(f"{path.name} is empty. Save it again.")
    others = (d for d in DELIMITERS if any(d in line for line in lines))
    with parsing(path.name, "a table"):
        tried = dict.fromkeys([delimiter_of(lines) or ",", *others])
        found = {d: header for d in tried if (header := _header(lines, d, known))}
    if not found:
        raise InputError(f"{path.name} has no rows of numbers in its first {HEAD} lines.")
    delimiter, header = max(found.items(), key=lambda item: item[1].score)
    line = "".join(lines[header.first.number - 1 : header.first.number])
    if len(header.first.cells) == len(header.names) + 1 and R_ROW.match(line):
        header = replace(header, names=["", *header.names])
    first = cells_of(line, delimiter)
    # Between commas, and without quotes, a point can only be the decimal mark, so Arrow converts.
    plain = delimiter == "," != mark
    numeric = {k for k, cell in enumerate(first) if plain and PLAIN_NUMBER.fullmatch(cell)}
    text = _Text(path, delimiter, header, max(len(first), len(header.names)), numeric)
    usual = usual_mark(delimiter)
    return Table(path.name, header.names, first, text.read, text.place, header.units, usual)


def _header(lines: list[str], delimiter: str, known: Known) -> Header | None:
    # NumPy and gnuplot write the header as a comment.
    bare = (re.sub(r"^\s*(#|%|//)+\s*(?=[^\W\d])", "", line) for line in lines)
    rows = (Row(k, trimmed(cells_of(line, delimiter))) for k, line in enumerate(bare, 1))
    kept = [row for row in rows if not COMMENT.match(lines[row.number - 1]) or known(row.cells)]
    return find_header(kept, known)


@dataclass(frozen=True)
class _Text:
    path: Path
    delimiter: str
    header: Header
    width: int
    numeric: set[int]

    def place(self, line: int) -> str:
        return f"{self.path.name}, line {line}"

    def read(self, chosen: Sequence[int]) -> Iterator[Piece]:
        blocks, line = blocks_of(self.path), self.header.first.number
        following, skip = next(blocks, None), line - 1
        while following:
            (block, done), following = following, next(blocks, None)
            if skip:
                *skipped, block = block.split("\n", skip)
                skip -= len(skipped)
            if not following:  # Empty rows at the end are no samples.
                end = len(block.rstrip(f" \t\n\0{self.delimiter}"))
                block = block[: block.find("\n", end) + 1] if end else ""
            if count := block.count("\n"):
                rows = np.arange(line, line + count)
                if (columns := self._regular(block, chosen, count)) is None:
                    rows, columns = self._irregular(block, chosen, line, last=not following)
                yield Piece(rows, columns, done)
                line += count

    def _regular(self, block: str, chosen: Sequence[int], count: int) -> list[pa.Array] | None:
        """The columns, if each line is a full row of samples."""
        ends = [trimmed(cells_of(line, self.delimiter)) for line in block.rsplit("\n", 6)[-6:]]
        if self.delimiter == " " or any(is_summary(Row(0, cells), chosen) for cells in ends):
            return None
        if any(mark[0] in block and f"\n{mark}" in f"\n{block}" for mark in ("#", "//", "%")):
            return None
        if not (name := max(self.header.names, key=len)).isdigit() and name in block:
            return None  # The header may come again.
        names = [str(k) for k in range(self.width)]
        spare = names[len(self.header.names) :]
        kept = list(dict.fromkeys([*(names[k] for k in chosen), *spare]))
        texts = dict.fromkeys(kept, pa.string())
        typed = {names[k]: pa.float64() for k in self.numeric if names[k] not in spare}
        quick = typed and '"' not in block
        table = self._parsed(block, names, kept, texts | typed) if quick else None
        if (table := table or self._parsed(block, names, kept, texts)) is None:
            return None
        overflows = any(cell.strip() for name in spare for cell in table[name].unique().to_pylist())
        if len(table) != count or overflows or f'{self.delimiter} "' in block:
            return None
        return [table[names[k]].combine_chunks() for k in chosen]

    def _parsed(self, block: str, names: list[str], kept: list[str], types: Any) -> Any:
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(data := block.encode()),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values='"' in block),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=kept),
            )
        except pa.ArrowInvalid:
            return None

    def _irregular(
        self, block: str, chosen: Sequence[int], first: int, *, last: bool
    ) -> tuple[np.ndarray, list[pa.Array]]:
        lines, names = block.split("\n")[:-1], self.header.names
        numbers, rows, needed = [], [], max(chosen, default=0) + 1
        for k, cells in self._records(lines, first):
            row, where = trimmed(cells), self.place(first + k)
            blank = not cells and len(names) > 1
            if blank or self.header.passes_over(Row(first + k, row), chosen, self.place):
                continue
            if last and k == len(lines) - 1 and len(cells) < min(needed, len(names)):
                log.warning("%s is left out: it is cut short.", where)
            elif len(row) > len(names) or (row and len(cells) < needed):
                raise InputError(
                    f"{where} has {len(cells)} cells, but there are {len(names)} columns: "
                    f"{lines[k]!r:.80}. Correct that line, or delete it."
                )
            else:
                numbers.append(first + k)
                rows.append([row[c] if c < len(row) else "" for c in chosen])
        columns = [pa.array([row[c] for row in rows], pa.string()) for c in range(len(chosen))]
        return np.array(numbers, dtype=int), columns

    def _records(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """The cells of each row but comments, with the index of its first line."""
        if self.delimiter == " ":
            every = ((k, line) for k, line in enumerate(lines) if not COMMENT.match(line))
            yield from ((k, cells_of(line, " ")) for k, line in every)
            return
        kept = [k for k, line in enumerate(lines) if not COMMENT.match(line)]
        texts = (lines[k] + "\n" if lines[k].strip() else "\n" for k in kept)
        reader, at = csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True), 0
        while at < len(kept):
            with parsing(self.place(first + kept[at]), "a row"):
                cells = next(reader)
            inner = "".join(cell.partition("\n")[2] for cell in cells if "\n" in cell)
            if inner and inner.count(self.delimiter) >= len(self.header.names) - 1:
                raise InputError(
                    f"{self.place(first + kept[at])} opens a quote that swallows the next rows. "
                    f"Close it, or remove it."
                )
            yield kept[at], cells
            at = reader.line_num
