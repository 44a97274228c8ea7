"""A design's own estimators as the source of a replay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain
from operator import add

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.spread import ErrorBars, Spread, Update
from coopexp.errors import Failed, Remedy, listing
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.simulation.replay.advice import expected
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.source import Rows
from coopexp.simulation.replay.start import ROWS, Start, given_start, start_from

PROBED = 2048  # The latest rows, whose pattern of readings is repeated to see if errors grow.
REPEATS, GROWTH = 8, 2.0  # An integrator's error grows too, but by less than this in a repeat.
REGULAR = 0.9  # The share of a slow sensor's readings that keep to its cycle.


class Certified:
    """The estimators with perfect messages. See `Source`."""

    def __init__(self, design: Design, options: Options, timing: Timing) -> None:
        self.design, self.options, self.timing = design, options, timing
        self.plant, self.filter = design.network.plant, Filter.of(design)
        self.given = given_start(self.plant, options.start)
        self.start, self.note = np.zeros(self.plant.n), None
        self.latest: list[Timed] = []
        self.spread = self.update = None
        if options.estimate == "filtered":
            self.spread = Spread.required(design, LOG.estimate("filtered"))
            self.update = Update(self.spread)
        elif options.std:
            self.spread = Spread.required(design, LOG.std)

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn."""
        ahead = _at_least(ROWS, pieces)
        self.start, P, self.note = self._start(_joined(ahead, slice(ROWS)))
        self.filter.start(self.start)
        bars, owners = self._bars(P), self.design.network.partition.owner_slot
        alone = np.array_equal(owners, np.arange(len(self.filter.x)))
        for piece in chain(ahead, pieces):
            s, spans, gaps = piece
            self.latest = _at_least(PROBED, iter([piece, *self.latest]))
            stacked, predicted = self.filter.run(s.u, s.y, spans, gaps)
            states = stacked if alone else stacked.take(owners, axis=1)
            if self.filter.x0.any():
                states += self.filter.x0
            if self.update:
                states += self.update(s.y - predicted)
            yield Rows(piece, states, predicted, bars(~np.isnan(s.y), gaps) if bars else None)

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
        remedies, sensors = [Remedy(LOG.filter("kalman"))], self.plant.sensors
        if not self._grows(np.ones_like(seen), spans, 0 * gaps):
            samples = np.arange(len(seen)) + np.cumsum(gaps) - gaps
            cycles = {sensors[k]: _cycle(samples[seen[:, k]]) for k in range(len(sensors))}
            slow = {name: every for name, every in cycles.items() if every > 1}
            shares = seen.sum(axis=0) / (len(seen) + gaps.sum())
            rare = (f"{sensors[k]} in {shares[k]:.0%}" for k in np.argsort(shares) if shares[k] < 1)
            if slow and self.plant.period:
                remedies.insert(0, Remedy(PLANT.every(slow), effect="designs for that rate"))
            cause = f"It counts on every reading, but has {listing(rare, most=4)} of the samples."
            return Failed(f"This design is unstable at that rate. {cause}", remedies=remedies)
        return Failed("This design is unstable, even with every reading.", remedies=remedies)

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        return expected(self.design, self.timing.usual)

    def _start(self, first: Timed) -> Start:
        if self.given is not None:
            return Start(self.given)
        sizes = np.fmax(self._expected[0], self.plant.R.diagonal() ** 0.5)
        return start_from(self.filter, first, sizes, self.options.start_is("fit"))

    def _bars(self, P: Array | None) -> ErrorBars | None:
        """They begin at the start's covariance, or without one as if they had settled."""
        if not (self.options.std and self.spread):
            return None
        if P is None and self.plant.P0 is not None:
            P = self.plant.P0.toarray()
        X = self.spread.X if P is None else self.filter.H @ (self.filter.H @ P).T
        return ErrorBars(self.spread, X, self.update)

    def _grows(self, seen: Array, spans: Array, gaps: Array) -> bool:
        x, growth = np.random.default_rng(0).standard_normal(len(self.filter.x)), []
        for _ in range(REPEATS):
            x = self.filter.free(x, seen, spans, gaps)[1]
            if not 0 < (size := abs(x).max()) < np.inf:
                return bool(size != 0)
            x /= size
            growth.append(np.log(size))
        return bool(np.mean(growth[REPEATS // 2 :]) > np.log(GROWTH))


def _cycle(samples: Array) -> int:
    """In how many periods a sensor is read once, or 0 if it keeps to no cycle."""
    if len(steps := np.diff(samples)) < 2:
        return 0
    usual = np.median(steps)
    return int(usual) if np.mean(steps % usual == 0) >= REGULAR else 0


def _at_least(rows: int, pieces: Iterator[Timed]) -> list[Timed]:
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
