"""One pass over a log, which gives the estimates piece by piece and keeps sums."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.estimator.loop import Loop
from coopexp.logs.codes import HUGE
from coopexp.logs.hints import Hints
from coopexp.logs.samples import Log
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array, entries
from coopexp.simulation.replay.central import Central
from coopexp.simulation.replay.certified import Certified
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.source import Rows, Source
from coopexp.simulation.replay.tally import Tally, Trace
from coopexp.tables.table import rows_at_once

log = logging.getLogger(__name__)

DRAWN = {"sensors": 4, "states": 6, "inputs": 2}
OUTAGE = 200  # Rows without a reading, which no slow sensor explains.


class Estimated(NamedTuple):
    """Some rows of the result, in absolute values."""

    time: Array
    states: Array
    innovations: Array
    std: Array | None

    @property
    def columns(self) -> list[Array]:
        """In the order of the header."""
        return [self.time[:, None], self.states, *([] if self.std is None else [self.std])]


def _source(design: Design, options: Options, timing: Timing) -> Source:
    if options.filter == "kalman":
        return Central(design.network.plant, options)
    return Certified(design, options, timing)


class Replay:
    """Iterate over it once, and then pass it to `statistics_of`."""

    def __init__(
        self,
        design: Design,
        source: Any,
        hints: Hints,
        options: Options,
        estimating: Callable[[Design, Options, Timing], Source] = _source,
    ) -> None:
        self.design, self.plant, self.options = design, design.network.plant, options
        self.log = Log(source, self.plant, hints)
        self.timing = Timing(self.log, self.plant)
        self.known = np.array([*self.log.columns.states], int)
        self.source = estimating(design, options, self.timing)
        self.model = Filter.uncorrected(self.plant)
        p, known = len(self.plant.sensors), len(self.known)
        self.innovations, self.misses, self.readings = Tally(p), Tally(p), Tally(p)
        self.errors, self.model_errors = Tally(known), Tally(known)
        self.trace, self.drawn = Trace(), self._drawn()
        self.start = self.end = self.skipped = 0.0
        self.gaps = self.first_gap = self.missing_inputs = 0
        self.diverges = False

    @property
    def header(self) -> list[str]:
        """The columns of the estimates."""
        states = self.plant.states
        bars = [f"{x}_std" for x in states] if self.options.std else []
        taken = {"time", *bars}
        return ["time", *(f"state:{x}" if x in taken else x for x in states), *bars]

    @property
    def overtaxed(self) -> bool:
        """Whether more packets are lost than the design is made for."""
        return isinstance(self.source, Certified) and self.source.diagnosis.overtaxed

    def __iter__(self) -> Iterator[Estimated]:
        for rows in self.source.rows(self._pieces()):
            yield self._advance(rows)
            share = f", {done:.0%} of the log" if (done := rows.piece.samples.done) else ""
            log.info("%s rows%s", f"{self.trace.rows:,}", share)

    def _pieces(self) -> Iterator[Timed]:
        estimators = self.design.estimators
        arrivals = len(estimators.network.links) * bool(self.options.loss)
        size = rows_at_once(Loop(estimators, estimators.delay).size + arrivals)
        for samples, spans, gaps in self.timing:
            for start in range(0, len(samples), size):
                rows = slice(start, start + size)
                yield Timed(samples[rows], spans[rows], gaps[rows])

    def _advance(self, rows: Rows) -> Estimated:
        (s, _, gaps), states, predicted, std = rows
        if not -HUGE < states.min() <= states.max() < HUGE:
            raise self._overflow(rows.piece, int((abs(states) < HUGE).all(axis=1).argmin()))
        known, drawn = self.known, self.drawn
        if not self.trace.rows:
            self.start = s.time[0]
            self.model.start(self.source.start)
            if not (self.plant.inputs or self.model.x.any()):  # The model stays at rest.
                self.misses = self.readings
        self.innovations.add(innovations := s.y - predicted, s.rows)
        self.readings.add(s.y - self.model.y0, s.rows)
        self.errors.add(s.x - states[:, known], s.rows)
        modelled = self._uncorrected(rows.piece)
        if (after := np.flatnonzero(gaps)).size:
            self.first_gap = self.first_gap or s.rows[after[0]]
        self.end = s.time[-1]
        self.gaps += len(after)
        self.skipped += gaps.sum()
        self.missing_inputs += int(np.isnan(s.u).sum())
        self.trace.add(
            len(s),
            time=(s.time[:, None], slice(None)),
            inputs=(s.u, drawn["inputs"]),
            readings=(s.y, drawn["sensors"]),
            predicted=(predicted, drawn["sensors"]),
            modelled=(modelled, drawn["sensors"]),
            states=(states, drawn["states"]),
            **({} if std is None else {"std": (std, drawn["states"])}),
            true=(s.x, np.flatnonzero(np.isin(known, drawn["states"]))),
        )
        return Estimated(s.time, states, innovations, std)

    def _uncorrected(self, piece: Timed) -> Array:
        """The readings that the model predicts from the inputs alone, whose misses are tallied."""
        (s, spans, gaps), model, known = piece, self.model, self.known
        if self.misses is self.readings:
            self.model_errors.add(s.x - model.x0[known], s.rows)
            return np.broadcast_to(model.y0, s.y.shape)
        if self.diverges:
            return np.broadcast_to(np.nan, s.y.shape)
        bare, modelled = model.run(s.u, s.y, spans, gaps)
        self.diverges = not -1e100 < bare.min() <= bare.max() < 1e100
        self.misses.add(s.y - modelled, s.rows)
        self.model_errors.add(s.x - bare[:, known] - model.x0[known], s.rows)
        return modelled

    def _overflow(self, piece: Timed, row: int) -> Failed:
        s, before = piece.samples, slice(max(row - OUTAGE, 0), row)
        where = f"{self.log.table.place(s.rows[row])}: the estimates overflow."
        blind = np.isnan(s.y[before]).all() or piece.gaps[before].sum() > OUTAGE
        if not blind and (cause := self.source.instability()):
            return Failed(f"{where} {cause.reason}", remedies=cause.remedies)
        return Failed(
            f"{where} Without readings, those of an unstable plant grow without bound. Split the "
            f"log where readings or rows are missing."
        )

    def _drawn(self) -> dict[str, Array]:
        """What a figure shows. Hidden states come first: those that no sensor reads alone."""
        plant, (sensor, state, _) = self.plant, entries(self.plant.C)
        hidden = ~np.isin(np.arange(plant.n), state[np.bincount(sensor)[sensor] == 1])
        merit = 2 * hidden + np.isin(np.arange(plant.n), self.known)
        states = np.argsort(-merit, kind="stable")[: np.count_nonzero(merit) or plant.n]
        sensors = np.flatnonzero([k is not None for k in self.log.columns.sensors])
        every = {"sensors": sensors, "states": states, "inputs": np.arange(len(plant.inputs))}
        return {kind: np.sort(every[kind][:most]) for kind, most in DRAWN.items()}
