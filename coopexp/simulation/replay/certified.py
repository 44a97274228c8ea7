"""A design's own estimators as the source of a replay."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.lossy_spread import LossySpread
from coopexp.analysis.spread import ErrorBars, Spread, Update
from coopexp.errors import Failed, InputError
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import LOG
from coopexp.simulation.replay.diagnosis import Diagnosis
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.lossy import LossyFilter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.pieces import at_least, joined
from coopexp.simulation.replay.source import Rows
from coopexp.simulation.replay.start import ROWS, Start, given_start, start_from

WAIT = 8192  # Rows within which the first reading must come, for a start to be fitted to it.


class Certified:
    """The estimators, with their delay, and the loss that the options ask for. See `Source`."""

    def __init__(self, design: Design, options: Options, timing: Timing) -> None:
        self.design, self.options = design, options
        self.plant, self.filter = design.network.plant, Filter.of(design)
        if design.feedback and design.feedback.full_state:
            raise InputError(
                f"Feedback of the full state has no estimators to run. {LOG.filter('kalman')} "
                f"estimates from the same model."
            )
        self.lossy = LossyFilter(design, self.filter, options) if options.loss else None
        self.running: Any = self.lossy or self.filter  # It has a filter's `start` and `run`.
        self.diagnosis = Diagnosis(design, self.filter, options, timing)
        self.given = given_start(self.plant, options.start)
        self.start = np.zeros(self.plant.n)
        self.note: str | None = None
        self.spread = self.update = None
        if options.estimate == "filtered":
            self.spread = Spread.required(design, LOG.estimate("filtered"))
            self.update = Update(self.spread, bool(self.lossy))
        elif options.std:
            self.spread = Spread.required(design, LOG.std)

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn."""
        ahead = at_least(WAIT + ROWS, pieces)
        self.start, P, self.note = self._start(ahead)
        self.running.start(self.start)
        bars = None
        for piece in chain(ahead, pieces):
            s, spans, gaps = piece
            phases = self.diagnosis.watch(piece)
            stacked, predicted = self.running.run(s.u, s.y, spans, gaps)
            states, std = self._owned(stacked), None
            if self.spread:
                seen = ~np.isnan(s.y)
                came = np.c_[seen, self.lossy.came] if self.lossy else seen
                if self.update:
                    states += self.update(s.y - predicted, came, phases)
                if self.options.std:
                    bars = bars or self._bars(self.spread, P, phases[0])
                    std = bars(came, gaps, phases)
            yield Rows(piece, states, predicted, std)

    def expected(self) -> tuple[Array, Array]:
        """While no reading is missing."""
        return self.diagnosis.expected

    def notes(self) -> Iterator[str]:
        """Of a start that was not asked for, and of what the design does not allow."""
        yield from filter(None, [self.note])
        yield from self.diagnosis.notes()

    def instability(self) -> Failed | None:
        """On the pattern of the latest rows."""
        return self.diagnosis.instability()

    def _owned(self, stacked: Array) -> Array:
        """Each state's estimate by its owner, in absolute values."""
        owners, x0 = self.design.network.partition.owner_slot, self.filter.x0
        if not np.array_equal(owners, np.arange(stacked.shape[1])):
            stacked = stacked.take(owners, axis=1)
        return stacked + x0 if x0.any() else stacked

    def _start(self, ahead: list[Timed]) -> Start:
        if self.given is not None:
            return Start(self.given)
        read = ~np.isnan(joined(ahead, slice(WAIT)).samples.y).all(axis=1)
        first = joined(ahead, slice(read.argmax() + ROWS))
        sizes = np.fmax(self.diagnosis.expected[0], self.plant.R.diagonal() ** 0.5)
        return start_from(self.filter, first, sizes, self.options.start_is("fit"))

    def _bars(self, spread: Spread, P: Array | None, phase: int) -> ErrorBars:
        """They begin at the start's covariance, or without one as if they had settled."""
        H, X = spread.H, spread.X[phase]
        if P is not None:  # A fit says nothing of a state that no reading has shown.
            unseen = (fitted := H @ (H @ P).T).diagonal() == 0
            X = fitted + X * np.outer(unseen, unseen)
        elif self.plant.P0 is not None:
            X = (H @ self.plant.P0 @ H.T).toarray()
        if self.lossy and not self.diagnosis.dense:
            raise InputError(
                f"With {LOG.loss}, {LOG.std} is limited to {MAX_BOUND:,} estimates and messages. "
                f"Leave one of them out."
            )
        lossy = LossySpread(self.design.open_loop) if self.lossy else None
        return ErrorBars(spread, X, self.update, lossy)
