"""A design's own estimators as the source of a replay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain
from operator import add
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.spread import ErrorBars, Spread, Update
from coopexp.errors import Failed, InputError, Remedy
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.advice import expected
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.phases import Phases, rates
from coopexp.simulation.replay.source import Rows
from coopexp.simulation.replay.start import ROWS, Start, given_start, start_from

WAIT = 8192  # Rows within which the first reading must come, for a start to be fitted to it.
PROBED = 2048  # The latest rows, whose pattern of readings is repeated to see if errors grow.
REPEATS, GROWTH = 8, 2.0  # An integrator's error grows too, but by less than this in a repeat.


class Certified:
    """The estimators, with their delay but no loss. See `Source`."""

    def __init__(self, design: Design, options: Options, timing: Timing) -> None:
        self.design, self.options, self.timing = design, options, timing
        self.plant, self.filter = design.network.plant, Filter.of(design)
        self.given = given_start(self.plant, options.start)
        self.start = np.zeros(self.plant.n)
        self.note: str | None = None
        self.latest: list[Timed] = []
        self.spread = self.update = None
        if options.estimate == "filtered":
            self.spread = Spread.required(design, LOG.estimate("filtered"))
            self.update = Update(self.spread)
        elif options.std:
            self.spread = Spread.required(design, LOG.std)

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn."""
        ahead = at_least(WAIT + ROWS, pieces)
        self.start, P, self.note = self._start(ahead)
        self.filter.start(self.start)
        bars, cycle = None, Phases(self.plant.readings)
        for piece in chain(ahead, pieces):
            s, spans, gaps = piece
            self.latest = at_least(PROBED, iter([piece, *self.latest]))
            stacked, predicted = self.filter.run(s.u, s.y, spans, gaps)
            states, std = self._owned(stacked), None
            if self.spread:
                phases = cycle(seen := ~np.isnan(s.y), gaps)
                if self.update:
                    states += self.update(s.y - predicted, phases)
                if self.options.std:
                    bars = bars or self._bars(self.spread, P, phases[0])
                    std = bars(seen, gaps, phases)
            yield Rows(piece, states, predicted, std)

    def expected(self) -> tuple[Array, Array]:
        """While no reading is missing."""
        return self._expected

    def notes(self) -> Iterator[str]:
        """Of a start that was not asked for."""
        yield from filter(None, [self.note])

    def instability(self) -> Failed | None:
        """By the power method, on the pattern of the latest rows."""
        s, spans, gaps = _joined(self.latest[::-1], slice(-PROBED, None))
        seen = ~np.isnan(s.y)
        if not self._grows(seen, spans, gaps):
            return None
        plant, remedies = self.plant, [Remedy(LOG.filter("kalman"))]
        due = plant.readings.due(np.arange(len(seen))[:, None])
        if self._grows(due, spans, 0 * gaps):
            return Failed("This design is unstable, even with every reading.", remedies=remedies)
        if plant.period and (every := _every(plant, seen, gaps)):
            remedies.insert(0, Remedy(PLANT.every(every), effect="designs for that rate"))
        shares, wanted = seen.sum(axis=0) / (len(seen) + gaps.sum()), 1 / plant.readings.every
        off = (
            f"{plant.sensors[k]} is read at {shares[k]:.0%} of the samples, not {wanted[k]:.0%}"
            for k in np.argsort(-abs(shares - wanted), kind="stable")[:3]
            if shares[k] != wanted[k]
        )
        cause = "; ".join(off) or "the sensors are read in another order"
        return Failed(f"This design is unstable at the log's rate: {cause}.", remedies=remedies)

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        if self.design.network.ideal:
            return expected(self.design, self.timing.usual)
        unknown, readings = np.full(len(self.plant.sensors), np.nan), self.plant.readings
        try:
            spread = self.spread or Spread.required(self.design, LOG.std)
        except InputError:
            return unknown, unknown
        due = readings.due(np.arange(readings.cycle)[:, None])
        return np.sqrt(np.einsum("kii->ki", spread.innovations).mean(axis=0, where=due)), unknown

    def _owned(self, stacked: Array) -> Array:
        """Each state's estimate by its owner, in absolute values."""
        owners, x0 = self.design.network.partition.owner_slot, self.filter.x0
        if not np.array_equal(owners, np.arange(stacked.shape[1])):
            stacked = stacked.take(owners, axis=1)
        return stacked + x0 if x0.any() else stacked

    def _start(self, ahead: list[Timed]) -> Start:
        if self.given is not None:
            return Start(self.given)
        read = ~np.isnan(_joined(ahead, slice(WAIT)).samples.y).all(axis=1)
        first = _joined(ahead, slice(read.argmax() + ROWS))
        sizes = np.fmax(self._expected[0], self.plant.R.diagonal() ** 0.5)
        return start_from(self.filter, first, sizes, self.options.start_is("fit"))

    def _bars(self, spread: Spread, P: Array | None, phase: int) -> ErrorBars:
        """They begin at the start's covariance, or without one as if they had settled."""
        H, X = self.filter.H, spread.X[phase]
        if P is not None:  # A fit says nothing of a state that no reading has shown.
            unseen = (fitted := H @ (H @ P).T).diagonal() == 0
            X = fitted + X * np.outer(unseen, unseen)
        elif self.plant.P0 is not None:
            X = (H @ self.plant.P0 @ H.T).toarray()
        return ErrorBars(spread, X, self.update)

    def _grows(self, seen: Array, spans: Array, gaps: Array) -> bool:
        x, growth = np.random.default_rng(0).standard_normal(len(self.filter.x)), []
        for _ in range(REPEATS):
            x = self.filter.free(x, seen, spans, gaps)[1]
            if not 0 < (size := abs(x).max()) < np.inf:
                return bool(size != 0)
            x /= size
            growth.append(np.log(size))
        return bool(np.mean(growth[REPEATS // 2 :]) > np.log(GROWTH))


def _every(plant: Plant, seen: Array, gaps: Array) -> dict[str, Any]:
    """The sensors' rates as `every` takes them, if they are regular and not the design's own."""
    found = {k: rate for k, rate in enumerate(rates(seen, gaps)) if rate}
    slow = {k: rate for k, rate in found.items() if max(rate[0], plant.readings.every[k]) > 1}
    first = max(slow.values(), default=(1, 0))[1]  # Only the differences of the phases matter.
    given = {k: (every, (phase - first) % every) for k, (every, phase) in slow.items()}
    own = plant.readings
    if all(rate == (own.every[k], own.phase[k]) for k, rate in given.items()):
        return {}
    return {plant.sensors[k]: list(rate) if rate[1] else rate[0] for k, rate in given.items()}


def at_least(rows: int, pieces: Iterator[Timed]) -> list[Timed]:
    """The next pieces, until they have so many rows."""
    taken = []
    for piece in pieces:
        taken.append(piece)
        if (rows := rows - len(piece.spans)) <= 0:
            break
    return taken


def _joined(pieces: Iterable[Timed], rows: slice) -> Timed:
    samples, spans, gaps = zip(*pieces, strict=True)
    return Timed(
        reduce(add, samples)[rows], np.concatenate(spans)[rows], np.concatenate(gaps)[rows]
    )
