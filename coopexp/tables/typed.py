"""Tables whose columns have types: Parquet files, MATLAB files and data frames."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from coopexp.errors import InputError, listing
from coopexp.numerics.arrays import Array
from coopexp.tables.table import Column, Piece, Table, rows_at_once
from coopexp.tables.text import parsing
from coopexp.tables.variables import Variables


def read_parquet(path: Path) -> Table:
    """A Parquet file, which is read a few pages at a time."""

    def batches(size: int, columns: list[str] | None) -> Iterator[tuple[Any, int]]:
        with path.open("rb") as source, parsing(path.name, "a Parquet file"):
            file = pq.ParquetFile(source, buffer_size=2**16, pre_buffer=False)
            for group in range(file.num_row_groups):  # Arrow keeps what one call has read.
                for batch in file.iter_batches(size, [group], columns, use_threads=False):
                    batch.validate(full=True)
                    yield batch, file.metadata.num_rows

    def column(batch: Any, k: int, rows: Array) -> Column:
        if k == counter:
            return pa.array(index["start"] + index["step"] * (rows - 1))
        if (kind := kinds.get(names[k], "")).startswith("period["):
            import pandas as pd

            ordinals = batch[names[k]].cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
            periods = pd.arrays.PeriodArray(ordinals, pd.api.types.pandas_dtype(kind))
            return pa.array(periods.to_timestamp())
        return batch[names[k]]

    def pieces(chosen: Sequence[int]) -> Iterator[Piece]:
        start, wanted = 0, [names[k] for k in chosen if k != counter]
        if twice := [name for name in wanted if counts[name] > 1]:
            raise InputError(f"{path.name} has several columns called {twice[0]}. Rename them.")
        for batch, total in batches(rows_at_once(len(chosen)), list(dict.fromkeys(wanted))):
            rows = np.arange(start, start := start + len(batch)) + 1
            with parsing(path.name, "a Parquet file"):
                columns = [column(batch, k, rows) for k in chosen]
            yield Piece(rows, columns, start / max(total, 1))

    with path.open("rb") as source, parsing(path.name, "a Parquet file"):
        schema, counter = pq.read_schema(source), None
        names = schema.names
        counts = Counter(schema.names)
        about = schema.pandas_metadata or {}
        # pandas keeps the unit of its periods, and an index that only counts, beside the columns.
        kinds = {c.get("field_name"): str(c["numpy_type"]) for c in about.get("columns", ())}
        first = [_example(field.type, kinds.get(field.name, "")) for field in schema]
        index = next((i for i in about.get("index_columns", ()) if isinstance(i, dict)), {})
        if index.get("name") is not None and str(index["name"]) not in names:
            names, first, counter = [*names, str(index["name"])], [*first, None], len(names)
    return Table(
        path.name, names, first, pieces, lambda k: f"{path.name}, row {k}", counter=counter
    )


def from_frame(frame: Any) -> Table:
    """A pandas DataFrame. Its index is one more column, if it has a name or may be the time."""
    columns = [(str(name), frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        name = "elapsed" if index.name is None else str(index.name)
        timely = index.dtype.kind in "mMf" or str(index.dtype).startswith("period[")
        if (index.name is not None or timely) and name not in dict(columns):
            columns.append((name, index.to_series()))

    def part(series: Any, start: int, stop: int) -> Column:
        if series.dtype == np.float64:  # Slicing in pandas would take longer than the rest.
            return pa.array(series.to_numpy()[start:stop], from_pandas=True)
        values = series.iloc[start:stop]
        values = values.dt.to_timestamp() if str(values.dtype).startswith("period[") else values
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            return values.astype(object).where(values.notna(), "").tolist()
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array

    return _in_memory("DataFrame", columns, part, lambda row: f"DataFrame, at position {row - 1}")


def from_variables(name: str, variables: Variables) -> Table:
    """A column for each vector. A matrix y gives y1, y2, …, or the names in a list beside it."""
    arrays, labels, unread = {}, [], []
    for key, variable in variables.items():
        try:
            value = variable.value
        except InputError:
            unread.append(key)
            continue
        if isinstance(value, list):
            labels.append(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 1:
            value = np.squeeze(value)
            if value.ndim <= 2:
                arrays[key] = value.reshape(len(value), -1)
    if not arrays:
        remedy = "Save each signal as a vector, or a table with writetable(T, 'log.csv')."
        cause = f" ({listing(unread)} cannot be read outside MATLAB)" * bool(unread)
        raise InputError(f"{name} has no vectors of numbers{cause}. {remedy}")
    length = max(max(array.shape) for array in arrays.values())
    tails = Counter(key.rpartition(".")[2] for key in arrays)
    columns: list[tuple[str, Any]] = []
    for key, array in arrays.items():
        array = array.T if array.shape[1] == length != len(array) else array
        own = tail if tails[tail := key.rpartition(".")[2]] == 1 else key
        if (width := array.shape[1]) == 1 and own not in ("x", "u", "y"):
            columns.append((own, array[:, 0]))
        elif len(array) == length:
            lists = [names for names in labels if len(names) == width > 1]
            names = lists[0] if len(lists) == 1 else [f"{own}{k + 1}" for k in range(width)]
            columns += [*zip(names, array.T, strict=True), *[(own, array[:, 0])] * (width == 1)]

    def part(values: Any, start: int, stop: int) -> Column:
        return pa.array(values[start:stop].astype(float))

    return _in_memory(name, columns, part, lambda row: f"{name}, row {row}")


def _in_memory(
    name: str,
    columns: list[tuple[str, Any]],
    part: Callable[[Any, int, int], Column],
    place: Callable[[int], str],
) -> Table:
    def pieces(chosen: Sequence[int]) -> Iterator[Piece]:
        lengths = {len(columns[k][1]): columns[k][0] for k in chosen}
        if len(lengths) > 1:
            counts = listing(f"{header} has {length:,}" for length, header in lengths.items())
            raise InputError(f"In {name}, the numbers of samples differ: {counts}.")
        total, size = max(lengths, default=0), rows_at_once(len(chosen))
        for start in range(0, total, size):
            stop = min(start + size, total)
            parts = [part(columns[k][1], start, stop) for k in chosen]
            yield Piece(np.arange(start, stop) + 1, parts, stop / total)

    first = [next(iter(values), None) for _, values in columns]
    return Table(name, [header for header, _ in columns], first, pieces, place)


def _example(kind: pa.DataType, in_pandas: str) -> Any:
    temporal = pa.types.is_temporal(kind) or in_pandas.startswith("period[")
    return datetime.datetime.min if temporal else None
