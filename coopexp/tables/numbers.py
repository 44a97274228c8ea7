"""Columns of cells as numbers, with decimal points or commas, and NaN for what is missing."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array
from coopexp.parameters import Setting
from coopexp.tables.cells import MISSING, Percent, number
from coopexp.tables.table import CellPlace, Column

MARKS = {"point": ".", "comma": ","}
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
REAL = (int, float, np.number)
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}


class NoNumber(InputError):
    """A `cell` of a `column` that should hold a number holds something else."""

    def __init__(self, reason: str, cell: str = "", column: int = 0) -> None:
        super().__init__(reason)
        self.cell, self.column = cell, column


def text_of(column: Column) -> pa.Array | None:
    """The cells that are text, without spaces around them; None for a column of another type."""
    if isinstance(column, list):
        cells = ["" if isinstance(cell, REAL) else str(cell) for cell in column]
        column = pa.array(cells, pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if "string" not in str(column.type) or pa.types.is_nested(column.type):
        return None
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


def each(text: pa.Array, function: Callable[[str], Any]) -> Array:
    """A function of each cell, called once for each distinct one."""
    distinct = text.dictionary_encode()
    values = [function(cell) for cell in distinct.dictionary.to_pylist()]
    return np.array(values, dtype=float)[distinct.indices.to_numpy()]


def floats(column: Any) -> Array | None:
    """The column as Arrow converts it, if it can."""
    try:
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def undecided(finding: str, decimal: Setting) -> InputError:
    """The error for text that can be read with either mark."""
    either = " or ".join(str(decimal(word)) for word in MARKS)
    return InputError(f"{finding}. Say which mark the decimals have: {either}.")


@dataclass
class Numbers:
    """Reads one table's columns. Unless it is given, the first fractions settle the `mark`.

    `place` words a row and a column, and `decimal` is the setting that gives the mark. 1,234 shows
    nothing: it is a fraction only if other cells show its mark, or that is this file's `usual` one.

    The texts in `missing` stand for no number too. 80% is 0.8, but 80 in the columns `in_percent`;
    `percentages` has the first such cell of each column, as its row and the value taken.
    """

    place: CellPlace
    decimal: Setting
    mark: str | None
    usual: str
    evidence: int | None = 300  # The cells of each column that are asked for the mark.
    missing: Container[str] = ()
    in_percent: Container[int] = ()
    percentages: dict[int, tuple[int, float]] = field(default_factory=dict)

    def of(self, columns: Sequence[Column], chosen: Sequence[int], rows: Array) -> list[Array]:
        """The values of these columns, which are at the `chosen` positions."""
        texts = [text_of(column) for column in columns]
        self.mark = self.mark or self._shown(texts, chosen, rows)
        every = zip(columns, texts, chosen, strict=True)
        return [self._values(column, text, k, rows) for column, text, k in every]

    def _shown(self, texts: list[pa.Array], chosen: Sequence[int], rows: Array) -> str | None:
        shown: dict[str, str] = {}
        doubtful: dict[str, tuple[str, str]] = {}
        for text, k in ((t, k) for t, k in zip(texts, chosen, strict=True) if t is not None):
            marked = pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))
            at = np.flatnonzero(marked.to_numpy(zero_copy_only=False))[: self.evidence]
            for cell, row in zip(text.take(at).to_pylist(), rows[at], strict=True):
                if cell in self.missing:
                    continue
                if EITHER.fullmatch(cell):
                    doubtful.setdefault(cell[-4], (cell, self.place(row, k)))
                    continue
                for mark in {".", ","}.intersection(cell) - shown.keys():
                    if number(cell.removesuffix("%").rstrip(), mark) is not None:
                        shown[mark] = f"{self.place(row, k)} has {cell}"
        if len(shown) == 2:
            raise InputError(f"{shown[',']}, but {shown['.']}. Use one decimal mark throughout.")
        mark = next(iter(shown), self.usual)
        for cell, place in (found for own, found in doubtful.items() if own != mark):
            either = f"{cell.replace(',', '.')} or {cell[:-4]}{cell[-3:]}"
            raise undecided(f"{place} has {cell}, which could be {either}", self.decimal)
        return mark if shown or doubtful else None

    def _values(self, column: Column, text: pa.Array | None, k: int, rows: Array) -> Array:
        if (values := floats(column) if text is None else self._parsed(text, k, rows)) is None:
            raise InputError(f"{self.place(rows[0], k)} holds {column.type}, not numbers.")
        if isinstance(column, list):
            typed = [cell if isinstance(cell, REAL) else np.nan for cell in column]
            values = np.where(np.isnan(values), np.array(typed, dtype=float), values)
            for at in (at for at, cell in enumerate(column) if type(cell) is Percent):
                if k in self.in_percent:
                    values[at] = float(f"{100 * column[at]:.15g}")
                self.percentages.setdefault(k, (rows[at], values[at]))
        return values

    def _parsed(self, text: pa.Array, k: int, rows: Array) -> Array:
        plain, mark = text, self.mark or self.usual
        if mark == ",":  # A point must not pass for the decimal mark.
            plain = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        if (values := floats(pc.if_else(pc.equal(plain, ""), None, plain))) is not None:
            return values

        def row_of(cell: str) -> int:
            return int(rows[pc.index(text, cell).as_py()])

        def value(cell: str) -> float:
            if cell in self.missing or MISSING.fullmatch(cell):
                return np.nan
            found = SWITCHES.get(cell.lower(), number(cell.removesuffix("%").rstrip(), mark))
            if found is None or found.imag:
                other = {".", ","}.intersection(cell) - {mark} and found is None
                raise NoNumber(
                    f"{self.place(row_of(cell), k)} has {cell!r:.60}, which is not a real number"
                    f"{f' with the decimal mark {mark!r}' * bool(other)}. Correct it.",
                    cell,
                    k,
                )
            if not cell.endswith("%"):
                return found.real
            taken = found.real if k in self.in_percent else found.real / 100
            if k not in self.percentages:
                self.percentages[k] = row_of(cell), taken
            return taken

        return each(text, value)
