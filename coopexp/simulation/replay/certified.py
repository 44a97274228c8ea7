"""A design's own estimators as the source of a replay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, reduce
from itertools import chain
from operator import add
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.lossy_spread import LossySpread
from coopexp.analysis.random_gain import Moments, decay_rate
from coopexp.analysis.spread import ErrorBars, Spread, Update
from coopexp.errors import Failed, InputError, Remedy, listing
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import CHANNEL, LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.advice import expected
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.lossy import LossyFilter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.phases import Outages, Phases, rates
from coopexp.simulation.replay.source import Rows
from coopexp.simulation.replay.start import ROWS, Start, given_start, start_from

WAIT = 8192  # Rows within which the first reading must come, for a start to be fitted to it.
PROBED = 2048  # The latest rows, whose pattern of readings is repeated to see if errors grow.
REPEATS, GROWTH = 8, 2.0  # An integrator's error grows too, but by less than this in a repeat.


class Certified:
    """The estimators, with their delay, and the loss that the options ask for. See `Source`."""

    def __init__(self, design: Design, options: Options, timing: Timing) -> None:
        self.design, self.options, self.timing = design, options, timing
        self.plant, self.filter = design.network.plant, Filter.of(design)
        if design.feedback and design.feedback.full_state:
            raise InputError(
                f"Feedback of the full state has no estimators to run. {LOG.filter('kalman')} "
                f"estimates from the same model."
            )
        self.lossy = LossyFilter(design, self.filter, options) if options.loss else None
        self.running: Any = self.lossy or self.filter  # It has a filter's `start` and `run`.
        self.phases, self.outages = Phases(self.plant.readings), Outages(self.plant.readings)
        self.given = given_start(self.plant, options.start)
        self.start = np.zeros(self.plant.n)
        self.note: str | None = None
        self.latest: list[Timed] = []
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
            self.latest = at_least(PROBED, iter([piece, *self.latest]))
            stacked, predicted = self.running.run(s.u, s.y, spans, gaps)
            states, std = self._owned(stacked), None
            if self.spread or self.plant.schedule:
                phases = self.phases(seen := ~np.isnan(s.y), gaps)
                self.outages.add(seen)
                came = np.c_[seen, self.lossy.came] if self.lossy else seen
                if self.update:
                    states += self.update(s.y - predicted, came, phases)
                if self.spread and self.options.std:
                    bars = bars or self._bars(self.spread, P, phases[0])
                    std = bars(came, gaps, phases)
            yield Rows(piece, states, predicted, std)

    def expected(self) -> tuple[Array, Array]:
        """While no reading is missing."""
        return self._expected

    def notes(self) -> Iterator[str]:
        """Of a start that was not asked for, and of what the design's channel does not allow."""
        yield from filter(None, [self.note])
        plant, outside = self.plant, "That is outside the certificate."

        def named(counts: dict[int, int]) -> str:
            return listing(f"{plant.sensors[j]} {count:,}" for j, count in counts.items())

        if stray := self.phases.stray():
            s, _, gaps = self._probed()
            every = _every(plant, ~np.isnan(s.y), gaps)
            remedy = f" {PLANT.every(every)} designs for this log." if every else ""
            yield (
                f"Readings at samples at which the design expects none: {named(stray)}. "
                f"{outside}{remedy}"
            )
        if bursts := self.outages.bursts():
            yield f"Readings drop out in bursts, of this length: {named(bursts)}. {outside}"
        if self.overtaxed:
            bars = (
                ", and the error bars leave out what follows the plant's state" * self.options.std
            )
            yield (
                f"{LOG.loss(self.options.loss)} is more than the design's loss of "
                f"{self.design.network.channel.loss:g}. {outside[:-1]}{bars}."
            )

    @property
    def overtaxed(self) -> bool:
        """Whether more packets are lost than the design is made for."""
        network = self.design.network
        return self.options.loss > network.channel.loss and len(network.links) > 0

    def instability(self) -> Failed | None:
        """By the power method, on the pattern of the latest rows."""
        s, spans, gaps = self._probed()
        seen = ~np.isnan(s.y)
        if not self._grows(seen, spans, gaps):
            if self.overtaxed and self._dense and decay_rate(self._as_replayed) < 0:
                remedy = Remedy(
                    CHANNEL.loss(self.options.loss), effect="designs for it, if possible"
                )
                return Failed("This design is unstable at that loss.", remedies=[remedy])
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
        if self.design.network.ideal and not self.lossy:
            return expected(self.design, self.timing.usual)
        unknown, readings = np.full(len(self.plant.sensors), np.nan), self.plant.readings
        if not (self._dense and (moments := Moments.of(self._as_replayed))):
            return unknown, unknown
        due = readings.due(np.arange(readings.cycle)[:, None])
        return np.sqrt(np.einsum("kii->ki", moments.innovations).mean(axis=0, where=due)), unknown

    @cached_property
    def _as_replayed(self) -> Design:
        """The same estimators, with the loss of this replay."""
        network = self.design.network
        channel = replace(network.channel, loss=self.options.loss)
        return replace(self.design, network=replace(network, channel=channel))

    @property
    def _dense(self) -> bool:
        """Whether the error of all that is stored can have a dense covariance."""
        inboxes = len(self.design.network.links) * bool(self.lossy or self.design.network.channel)
        return len(self.filter.x) + inboxes <= MAX_BOUND

    def _probed(self) -> Timed:
        return _joined(self.latest[::-1], slice(-PROBED, None))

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
        H, X = spread.H, spread.X[phase]
        if P is not None:  # A fit says nothing of a state that no reading has shown.
            unseen = (fitted := H @ (H @ P).T).diagonal() == 0
            X = fitted + X * np.outer(unseen, unseen)
        elif self.plant.P0 is not None:
            X = (H @ self.plant.P0 @ H.T).toarray()
        if self.lossy and not self._dense:
            raise InputError(
                f"With {LOG.loss}, {LOG.std} is limited to {MAX_BOUND:,} estimates and messages. "
                f"Leave one of them out."
            )
        lossy = LossySpread(self.design.open_loop) if self.lossy else None
        return ErrorBars(spread, X, self.update, lossy)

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
