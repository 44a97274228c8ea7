"""A log of any format as a plant's samples: time, inputs, readings and true states."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coopexp.errors import InputError, suggestion
from coopexp.logs.columns import SECONDS, Wanted, folded, split_unit
from coopexp.logs.hints import Hints
from coopexp.logs.stamps import Stamps
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.tables import formats, typed
from coopexp.tables.cells import MISSING, is_stamp
from coopexp.tables.numbers import MARKS, Numbers, text_of
from coopexp.tables.table import Column, Piece, Table

HUGE = 1e150  # Its square would overflow.


@dataclass(frozen=True, eq=False)
class Samples:
    """Some rows of a log, in absolute values, with NaN for what is missing."""

    rows: Array
    time: Array
    u: Array
    y: Array
    x: Array
    done: float | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> Samples:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[:-1]})

    def __add__(self, later: Samples) -> Samples:
        names = (f.name for f in fields(self)[:-1])
        both: dict[str, Any] = {
            k: np.concatenate([getattr(self, k), getattr(later, k)]) for k in names
        }
        return replace(later, **both)


class Log:
    """A file or a DataFrame, with its columns matched to a plant's names.

    Iterating gives `Samples`, whose time is in the log's own unit, or seconds for dates.
    """

    def __init__(self, source: Any, plant: Plant, hints: Hints) -> None:
        wanted = Wanted(plant, hints)
        self.table, self.hints = _opened(source, wanted, hints), hints
        self.columns = wanted.columns(self.table)
        self.stamped = False  # Known once the first samples are read.
        if self.columns.time is None and plant.period is None:
            raise InputError(
                f"{self.table.name} has no column of time, which a continuous design needs. Name "
                f"it, as in {LOG.columns.at('time')('HEADER')}, or design with {PLANT.period}."
            )

    @property
    def unit(self) -> tuple[str, float] | None:
        """The unit of time that the header names, and its seconds."""
        if (k := self.columns.time) is None or self.stamped:
            return None
        name, suffix = split_unit(self.table.headers[k])
        words = (
            folded(word.strip("()[] ")) for word in (suffix, *self.table.units[k : k + 1], name)
        )
        return next(((word, SECONDS[word]) for word in words if word in SECONDS), None)

    def __iter__(self) -> Iterator[Samples]:
        c, count = self.columns, 0
        clock = [k for k in (c.time, c.date) if k is not None]
        groups = c.inputs, c.sensors, list(c.states.values())
        chosen = list(dict.fromkeys(k for group in groups for k in group if k is not None))
        if not clock and not chosen:
            raise InputError(f"None of the columns of {self.table.name} is used. Name some.")
        mark, origin = MARKS.get(self.hints.decimal or ""), None
        numbers = Numbers(self._place, LOG.decimal, mark, self.table.usual_mark)
        stamps = Stamps(self.hints, self.table.place, lambda: self._all_stamps(clock))
        for piece in (p for p in self.table.read([*clock, *chosen]) if len(p.rows)):
            times, rows = piece.columns[: len(clock)], piece.rows
            typed_time = bool(clock) and _is_instant(times[0])
            if clock and not count:
                self.stamped = typed_time or any(map(is_stamp, _text(times[0])[:20].to_pylist()))
            plain = clock[:1] * (not self.stamped)
            columns = times[: len(plain)] + piece.columns[len(clock) :]
            values = numbers.of(columns, plain + chosen, rows)
            self._require_finite(values, plain + chosen, rows)
            if plain:
                time = values.pop(0)
            elif typed_time:
                time, origin = _elapsed(times[0], origin)
            elif clock:
                time = stamps.seconds(_joined(times), rows)
            else:
                time = count + np.arange(len(rows), dtype=float)
            found = dict(zip(chosen, values, strict=True)) | {None: np.full(len(rows), np.nan)}
            u, y, x = (np.reshape([found[k] for k in g], (len(g), len(rows))).T for g in groups)
            if len(samples := self._timed(Samples(rows, time, u, y, x, piece.done))):
                count += len(samples)
                yield samples
        if not count:
            raise InputError(f"{self.table.name} has a header but no samples.")

    def _place(self, row: int, k: int) -> str:
        return f"{self.table.place(row)}, column '{self.table.headers[k]:.40}'"

    def _require_finite(self, columns: list[Array], chosen: list[int], rows: Array) -> None:
        for values, k in zip(columns, chosen, strict=True):
            for at in np.flatnonzero(abs(values) > HUGE):
                raise InputError(
                    f"{self._place(rows[at], k)} has {values[at]:g}. "
                    f"Leave the cell empty if the reading is missing."
                )

    def _timed(self, samples: Samples) -> Samples:
        """The rows that have a time. Any other must be empty."""
        if not (timeless := np.isnan(samples.time)).any():
            return samples
        rest = samples[timeless]
        if (filled := ~np.isnan(np.hstack([rest.u, rest.y])).all(axis=1)).any():
            raise InputError(
                f"{self.table.place(rest.rows[filled.argmax()])} has values but no time. "
                f"Fill it in, or delete that row."
            )
        return samples[~timeless]

    def _all_stamps(self, clock: list[int]) -> Iterator[pa.Array]:
        pieces: Iterator[Piece] = self.table.read(clock)
        return (_joined(piece.columns) for piece in pieces if len(piece.rows))


def _opened(source: Any, wanted: Wanted, hints: Hints) -> Table:
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return typed.from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A log is a DataFrame or a file's path, not a {type(source).__name__}.")
    if not (path := Path(source).expanduser()).is_file():
        if path.exists():
            raise InputError(f"{path} is not a plain file. Name the log's file.")
        near = sorted(f.name for f in path.parent.iterdir()) if path.parent.is_dir() else []
        raise InputError(f"There is no log {path}. {suggestion(path.name, near) * bool(near)}")
    return formats.read(path, wanted.known, MARKS.get(hints.decimal or ""), hints.sheet)


def _is_instant(column: Column) -> bool:
    kind = pa.null() if isinstance(column, list) else column.type
    return bool(pa.types.is_timestamp(kind) or pa.types.is_duration(kind))


def _elapsed(column: pa.Array, origin: int | None) -> tuple[Array, int | None]:
    """Seconds since the origin, which is subtracted while the ticks are whole numbers."""
    ticks = column.cast(pa.int64())
    if origin is None:
        origin = next((tick.as_py() for tick in ticks if tick.is_valid), None)
    since = pc.subtract(ticks, origin or 0).cast(pa.float64(), safe=False).to_numpy(False)
    return since / round(1 / SECONDS[column.type.unit]), origin


def _text(column: Column) -> pa.Array:
    """Dates and clock times as text, and nothing for plain numbers."""
    if (text := text_of(column)) is not None:
        return text
    if pa.types.is_temporal(column.type):
        return column.cast(pa.string()).fill_null("")
    return pa.repeat("", len(column))


def _joined(columns: list[Column]) -> pa.Array:
    """The column of time, behind the date if that has a column of its own."""
    time, *dates = map(_text, columns)
    time = pc.replace_substring_regex(time, f"(?i)^({MISSING.pattern})$", "")
    if not dates:
        return time
    date = pc.replace_substring_regex(dates[0], r"[T ]00:00:00(\.0+)?$", "")
    alone = pc.match_substring_regex(time, r"^\d+:")
    return pc.if_else(alone, pc.utf8_trim(pc.binary_join_element_wise(date, time, " "), " "), time)
