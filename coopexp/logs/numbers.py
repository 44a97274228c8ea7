"""A log's cells as numbers, with NaN for those that are missing."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.errors import InputError
from coopexp.logs.table import Column, Hints, Table
from coopexp.numerics.arrays import Array
from coopexp.plants.files import decimals

MISSING = re.compile(r"|[-+]?nan|#?n/?a|nat|null|none|missing|[-?.]+|#[a-z/0]+[!?]", re.IGNORECASE)
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
EVIDENCE = 300  # The cells of each column that are asked for the decimal mark.


def text_of(column: Column) -> pa.Array | None:
    """The cells that are text, without spaces around them; None for a column of another type."""
    if isinstance(column, list):
        cells = ["" if isinstance(cell, numbers.Real) else str(cell) for cell in column]
        column = pa.array(cells, pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if "string" not in str(column.type) or pa.types.is_nested(column.type):
        return None
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


class Numbers:
    """Reads one log's columns. The first fractions in it settle the decimal mark."""

    def __init__(self, table: Table, hints: Hints) -> None:
        self.table, self.hints = table, hints
        self.mark = decimals.MARKS.get(hints.decimal or "")

    def of(self, columns: Sequence[Column], chosen: Sequence[int], rows: Array) -> list[Array]:
        """The values of these columns, which are at the `chosen` positions."""
        texts = [text_of(column) for column in columns]
        self.mark = self.mark or self._shown(texts, chosen, rows)
        every = zip(columns, texts, chosen, strict=True)
        return [self._values(column, text, k, rows) for column, text, k in every]

    def _place(self, row: int, k: int) -> str:
        return f"{self.table.place(row)}, column '{self.table.headers[k]:.40}'"

    def _shown(self, texts: list[pa.Array], chosen: Sequence[int], rows: Array) -> str | None:
        cells: dict[str, str] = {}
        for text, k in zip(texts, chosen, strict=True):
            if text is not None:
                marked = pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))
                at = np.flatnonzero(marked.to_numpy(zero_copy_only=False))[:EVIDENCE]
                for cell, row in zip(text.take(at).to_pylist(), rows[at], strict=True):
                    cells.setdefault(cell, self._place(row, k))
        cells = {cell: place for cell, place in cells.items() if re.search(r"\d", cell)}
        try:
            return decimals.decimal_mark(cells, self.table.usual_mark) if cells else None
        except InputError as error:
            either = " or ".join(self.hints.spelt("decimal", mark) for mark in decimals.MARKS)
            advice = f"Say which mark the decimals have: {either}."
            raise InputError(str(error).replace(decimals.ADVICE, advice)) from None

    def _values(self, column: Column, text: pa.Array | None, k: int, rows: Array) -> Array:
        if text is not None:
            values = self._parsed(text, k, rows)
            if isinstance(column, list):
                typed = [cell if isinstance(cell, numbers.Real) else np.nan for cell in column]
                values = np.where(np.isnan(values), np.array(typed, dtype=float), values)
        elif (floats := _floats(column)) is not None:
            values = floats
        else:
            raise InputError(
                f"In {self.table.name}, column '{self.table.headers[k]}' holds {column.type}, "
                f"not numbers. Choose another: {self.hints.column('NAME', 'HEADER')}."
            )
        if (huge := abs(values) > 1e150).any():
            at = huge.argmax()
            raise InputError(
                f"{self._place(rows[at], k)} has {values[at]:g}. "
                f"Leave the cell empty if the reading is missing."
            )
        return values

    def _parsed(self, text: pa.Array, k: int, rows: Array) -> Array:
        plain = text
        if self.mark == ",":  # A point must not pass for the decimal mark.
            plain = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        if (values := _floats(pc.if_else(pc.equal(plain, ""), None, plain))) is not None:
            return values
        distinct = text.dictionary_encode()
        cells, index = distinct.dictionary.to_pylist(), distinct.indices.to_numpy()
        known = [self._value(cell) for cell in cells]
        if None in known:
            row = rows[(index == (bad := known.index(None))).argmax()]
            mark = f" with a decimal {'comma' if self.mark == ',' else 'point'}"
            raise InputError(
                f"{self._place(row, k)} has {cells[bad]!r:.60}, which is not a number"
                f"{mark * (('.' if self.mark == ',' else ',') in cells[bad])}. "
                f"Correct it, or leave the cell empty if the reading is missing."
            )
        return np.array(known, dtype=float)[index]

    def _value(self, cell: str) -> float | None:
        value = None if "_" in cell else decimals.value(cell, self.mark or ".")
        if value is None:
            return np.nan if MISSING.fullmatch(cell) else SWITCHES.get(cell.lower())
        return None if value.imag else value.real


def _floats(column: Any) -> Array | None:
    try:
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
