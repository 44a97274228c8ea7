"""The estimates of a log as a file, written piece by piece."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from coopexp.files import inert, write_text
from coopexp.simulation.replay.walk import Estimated

SUFFIXES = (".csv", ".parquet")


def write_estimates(path: Path, header: list[str], pieces: Iterable[Estimated]) -> None:
    """CSV has the shortest digits that give each number back exactly."""
    schema = pa.schema([(name, pa.float64()) for name in header])
    with path.open("wb") as file, _writer(file, schema, path.suffix.lower()) as writer:
        for piece in pieces:
            columns = [column for part in piece.columns for column in np.ascontiguousarray(part.T)]
            writer.write_table(pa.table(columns, schema=schema))


def write_statistics(path: Path, table: Any) -> None:
    """A DataFrame of sensors or states, as CSV."""
    write_text(path, table.rename(index=inert).to_csv())


def _writer(file: IO[bytes], schema: pa.Schema, suffix: str) -> Any:
    if suffix == ".parquet":  # Packing gains little on the digits of estimates.
        return pq.ParquetWriter(
            file, schema, use_dictionary=False, compression="none", write_statistics=["time"]
        )
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(map(inert, schema.names))
    file.write(line.getvalue().encode())
    options = pyarrow.csv.WriteOptions(include_header=False)
    return pyarrow.csv.CSVWriter(file, schema, write_options=options)
