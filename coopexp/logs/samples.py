"""A log of any format as a plant's samples: time, inputs, readings and true states."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from coopexp.errors import InputError, suggestion
from coopexp.logs.codes import HUGE, Codes
from coopexp.logs.columns import Wanted, split_unit
from coopexp.logs.hints import Hints
from coopexp.logs.times import Times
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.tables import formats, typed
from coopexp.tables.numbers import MARKS, NoNumber, Numbers
from coopexp.tables.table import Column, Remarks, Table

log = logging.getLogger(__name__)

PERCENT = ("%", "pct", "percent")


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
    `notes` keeps what was worth saying on the way.
    """

    def __init__(self, source: Any, plant: Plant, hints: Hints) -> None:
        wanted = Wanted(plant, hints)
        self.table, self.hints = _opened(source, wanted, hints), hints
        self.columns = wanted.columns(self.table)
        self.notes: list[str] = []
        self.codes = Codes(hints.codes, self.table)
        clock = [k for k in (self.columns.time, self.columns.date) if k is not None]
        self.times = Times(self.table, clock, hints, self.note) if clock else None
        if self.columns.time is None and plant.period is None:
            raise InputError(
                f"{self.table.name} has no column of time, which a continuous design needs. Name "
                f"it, as in {LOG.columns.at('time')('HEADER')}, or design with {PLANT.period}."
            )

    @property
    def stamped(self) -> bool:
        """Whether the time is dates or clock times. It is known once the first rows are read."""
        return bool(self.times and self.times.stamped)

    def note(self, words: str) -> None:
        """Give a notice, once."""
        if words not in self.notes:
            self.notes.append(words)
            log.warning("%s", words)

    def report(self, remarks: Remarks) -> None:
        """Give a notice on each kind of remark."""
        for words in remarks.notes(self.table.place):
            self.note(words)

    def __iter__(self) -> Iterator[Samples]:
        c, count, clock = self.columns, 0, self.times.clock if self.times else []
        groups = c.inputs, c.sensors, list(c.states.values())
        chosen = list(dict.fromkeys(k for group in groups for k in group if k is not None))
        if not clock and not chosen:
            raise InputError(f"None of the columns of {self.table.name} is used. Name some.")
        numbers, codes, remarks = self._numbers(chosen), self.codes, Remarks()
        for piece in (p for p in self.table.read([*clock, *chosen]) if len(p.rows)):
            times, rows = piece.columns[: len(clock)], piece.rows
            remarks = piece.remarks or remarks
            if self.times:
                self.times.begin(times)
            plain = clock[:1] * (not self.stamped)
            columns = times[: len(plain)] + piece.columns[len(clock) :]
            values = self._values(numbers, columns, plain + chosen, rows)
            if plain:
                time = values.pop(0)
            elif self.times:
                time = self.times.of(times, rows)
            else:
                time = count + np.arange(len(rows), dtype=float)
            values = [codes.blanked(column) for column in values]
            for column, k in zip(values, chosen, strict=True):
                for words in codes.notes(column, k, rows):
                    self.note(words)
            found = dict(zip(chosen, values, strict=True)) | {None: np.full(len(rows), np.nan)}
            u, y, x = (np.reshape([found[k] for k in g], (len(g), len(rows))).T for g in groups)
            if len(samples := self._timed(Samples(rows, time, u, y, x, piece.done), remarks)):
                count += len(samples)
                yield samples
        self.report(remarks)
        if not count:
            raise InputError(f"{self.table.name} has a header but no samples.")

    def _numbers(self, chosen: list[int]) -> Numbers:
        table, mark = self.table, MARKS.get(self.hints.decimal or "")
        units = ((k, [split_unit(table.headers[k])[1], *table.units[k : k + 1]]) for k in chosen)
        in_percent = {k for k, own in units if any(u.strip("()[]").lower() in PERCENT for u in own)}
        numbers = Numbers(self.table.cell, LOG.decimal, mark, table.usual_mark)
        return replace(numbers, missing=self.hints.codes, in_percent=in_percent)

    def _values(
        self, numbers: Numbers, columns: list[Column], chosen: list[int], rows: Array
    ) -> list[Array]:
        try:
            values = numbers.of(columns, chosen, rows)
        except NoNumber as error:
            if error.column == self.columns.time:
                advice = f"If it is a date, give its format with {LOG.date_format}."
            elif len(error.cell) < 60 and not any(map(str.isdigit, error.cell)):
                advice = f"If it stands for no reading, give {LOG.missing(error.cell)}"
            else:
                advice = "Leave the cell empty if there is no reading."
            raise InputError(f"{error} {advice}") from None
        for k, (row, value) in numbers.percentages.items():
            other = "take the % out of" if k in numbers.in_percent else "write (%) in"
            shown = value if k in numbers.in_percent else 100 * value
            self.note(
                f"{self.table.cell(row, k)} shows {shown:g}%, which is taken as {value:g}. "
                f"For {value / 100 if k in numbers.in_percent else shown:g}, {other} its header."
            )
        return values

    def _timed(self, samples: Samples, remarks: Remarks) -> Samples:
        """The rows that have a time. Any other must be empty."""
        if not (timeless := ~(abs(samples.time) < HUGE)).any():
            return samples
        rest = samples[timeless]
        if (filled := ~np.isnan(np.hstack([rest.u, rest.y])).all(axis=1)).any():
            raise InputError(
                f"{self.table.place(rest.rows[filled.argmax()])} has values but no time. "
                f"Fill it in, or delete that row."
            )
        if (true := rest.rows[~np.isnan(rest.x).all(axis=1)]).size:
            remarks.add(true[0], "is left out: it has true states, but no time.", len(true))
        return samples[~timeless]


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
