"""Parquet tables: written whole, and checked when read."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from coopexp.errors import InputError
from coopexp.files import atomic
from coopexp.numerics.arrays import Array


def write(folder: Path, name: str, /, **columns: Any) -> None:
    """Write one table."""
    write_pieces(folder, name, [columns])


def write_pieces(folder: Path, name: str, pieces: Iterable[Mapping[str, Any]]) -> None:
    """Write one table from pieces of rows, holding only one piece at a time."""
    with atomic(folder / f"{name}.parquet") as path, path.open("wb") as file:
        writer = None
        for piece in pieces:
            table = pa.table(dict(piece))
            repetitive = [
                f.name for f in table.schema if f.name == "time" or f.type != pa.float64()
            ]
            writer = writer or pq.ParquetWriter(file, table.schema, use_dictionary=repetitive)
            writer.write_table(table)
        if writer:
            writer.close()


def text(values: Iterable[str]) -> Any:
    """A column of text, typed as such even when empty."""
    return pa.array(list(values), pa.string())


def optional(indices: Array) -> Any:
    """A column of indices, which is empty where they are negative."""
    return pa.array(indices, mask=indices < 0)


def labels(choices: list[str], index: Array) -> Any:
    """A column of text that takes its values from `choices`."""
    return text(choices).take(pa.array(index.astype(np.int64)))


class Table:
    """A stored table, whose columns are checked as they are asked for."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.parquet"
        if not self.path.is_file():
            raise InputError(f"{self.path} is missing. Name a run that got far enough to store it.")
        try:
            with self.path.open("rb") as file:
                # A thread of Arrow's that holds this file's buffer at exit aborts the process.
                self.table = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise self.damaged(str(error).rstrip(".")) from None

    def __len__(self) -> int:
        return int(self.table.num_rows)

    def damaged(self, detail: str) -> InputError:
        """The error to raise about this table."""
        return InputError(f"{self.path} is damaged: {detail}. Restore it, or run again.")

    def column(self, name: str, kind: type) -> Array:
        """A column of floats, integers, booleans or text."""
        if name not in self.table.column_names:
            raise self.damaged(f"it has no column '{name}'")
        values = self.table[name].to_numpy()
        # pandas turns a column of integers with gaps into floats.
        if kind is int and values.dtype.kind == "f" and (abs(values) < 2**53).all():
            values = values.astype(int) if (values % 1 == 0).all() else values
        if (
            len(values)
            and values.dtype.kind not in {float: "fiu", int: "iu", bool: "b", str: "OU"}[kind]
        ):
            raise self.damaged(f"its column '{name}' is not all of type {kind.__name__}")
        return values.astype(object if kind is str else kind)

    def index(self, name: str, bound: Any, where: Array | None = None) -> Array:
        """A column of indices, each below `bound`. Rows outside `where` get −1."""
        if where is not None:
            values, rows = np.full(len(self), -1), copy.copy(self)
            if where.any():
                rows.table = self.table.filter(where)
                values[where] = rows.index(name, bound)
            return values
        values = self.column(name, int)
        if ((values < 0) | (values >= bound)).any():
            raise self.damaged(f"its column '{name}' has an index out of range")
        return values

    def choice(self, name: str, choices: list[str]) -> Array:
        """For each row, the position in `choices` of the text in this column."""
        values, position = self.column(name, str), np.full(len(self), -1)
        for k, label in enumerate(choices):
            position[values == label] = k
        if (position < 0).any():
            raise self.damaged(f"its column '{name}' must be one of {', '.join(choices)}")
        return position

    def sorted_by(self, name: str) -> Table:
        """This table in the order of a column that numbers its rows from 0."""
        numbers = self.column(name, int)
        if not np.array_equal(np.sort(numbers), np.arange(len(self))):
            raise self.damaged(f"its column '{name}' must count the rows from 0")
        self.table = self.table.take(np.argsort(numbers))
        return self
