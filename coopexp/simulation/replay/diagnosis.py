"""What a log shows of a design: where it leaves the certificate, and whether errors then grow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.random_gain import Moments, decay_rate
from coopexp.errors import Failed, Remedy, listing
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import CHANNEL, LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.advice import expected
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.phases import Outages, Phases, rates
from coopexp.simulation.replay.pieces import at_least, joined

PROBED = 2048  # The latest rows, whose pattern of readings is repeated to see if errors grow.
REPEATS, GROWTH = 8, 2.0  # An integrator's error grows too, but by less than this in a repeat.


class Diagnosis:
    """It watches a replay by the lossless `filter`. `latest` has the last pieces, newest first."""

    def __init__(self, design: Design, filter: Filter, options: Options, timing: Timing) -> None:
        self.design, self.filter, self.options, self.timing = design, filter, options, timing
        self.plant = design.network.plant
        self.phases = Phases(self.plant.readings)
        self.outages = Outages(self.plant.readings)
        self.latest: list[Timed] = []

    def watch(self, piece: Timed) -> Array:
        """Take the next piece, and return its rows' phases."""
        self.latest = at_least(PROBED, iter([piece, *self.latest]))
        if not self.plant.schedule:
            return np.zeros(len(piece.spans), int)
        self.outages.add(seen := ~np.isnan(piece.samples.y))
        return self.phases(seen, piece.gaps)

    def notes(self) -> Iterator[str]:
        """Of what the design's schedule and channel do not allow."""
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
            if self.overtaxed and self.dense and decay_rate(self._as_replayed) < 0:
                remedy = loss_remedy(self.options)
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
    def expected(self) -> tuple[Array, Array]:
        """Each innovation's RMS and correlation while no reading is missing, or NaN."""
        if self.design.network.ideal and not self.options.loss:
            return expected(self.design, self.timing.usual)
        unknown, readings = np.full(len(self.plant.sensors), np.nan), self.plant.readings
        if not (self.dense and (moments := Moments.of(self._as_replayed))):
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
    def dense(self) -> bool:
        """Whether the error of all that is stored can have a dense covariance."""
        network = self.design.network
        inboxes = len(network.links) * bool(self.options.loss or network.channel)
        return len(self.filter.x) + inboxes <= MAX_BOUND

    def _probed(self) -> Timed:
        return joined(self.latest[::-1], slice(-PROBED, None))

    def _grows(self, seen: Array, spans: Array, gaps: Array) -> bool:
        x, growth = np.random.default_rng(0).standard_normal(len(self.filter.x)), []
        for _ in range(REPEATS):
            x = self.filter.free(x, seen, spans, gaps)[1]
            if not 0 < (size := abs(x).max()) < np.inf:
                return bool(size != 0)
            x /= size
            growth.append(np.log(size))
        return bool(np.mean(growth[REPEATS // 2 :]) > np.log(GROWTH))


def loss_remedy(options: Options) -> Remedy:
    """For a replay that loses more packets than its design is made for."""
    return Remedy(CHANNEL.loss(options.loss), effect="designs for it, if possible")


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
