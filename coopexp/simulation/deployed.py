"""The estimators as they would run: sampled, on any links, whether certified or not.

At each sample an estimator reads its sensors and sends its messages, the innovations last. It
then advances one period with those readings and the latest messages held.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import InputError, is_number, require_positive
from coopexp.estimator.feedback import cost_output
from coopexp.estimator.hold import running_period
from coopexp.estimator.running import Running
from coopexp.names import Lookup
from coopexp.network.channel import whole_periods
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.parameters import CONTROL, DEPLOYMENT, SCENARIO
from coopexp.plants.plant import Plant
from coopexp.simulation.channel import losses
from coopexp.simulation.result import Simulation
from coopexp.simulation.scenario import MAX_SAMPLES, Scenario, Timeline
from coopexp.simulation.signals import MAX_PIECES, Signal
from coopexp.simulation.stepping import stepper

log = logging.getLogger(__name__)

FAILURE = "{link: [source, target], at: time} or {sensor: name, at: time}"
RUNAWAY = 10  # The growth from the first half of a simulation to its end that noise cannot explain.


@dataclass(frozen=True)
class Deployment:
    """How the estimators run.

    A message is rounded to a multiple of `quantum`, is lost with probability `loss`, and else is
    used from the first sample after `delay`. Each of `failures` is `{"link": [source, target],
    "at": time}` or `{"sensor": name, "at": time}`. A receiver keeps the last value that it got,
    but takes a missing innovation as 0, and a failed sensor corrects nothing. A discrete design
    runs at its own period.

    A design for a channel loses whole packets, by default as often as its channel does, and coasts
    if it was made for loss. A message that comes before its channel's delay waits.
    """

    period: float = 0.01
    delay: float = 0.0
    loss: float | None = None
    quantum: float = 0.0
    failures: Sequence[Mapping[str, Any]] = ()

    def __post_init__(self) -> None:
        require_positive(DEPLOYMENT.period, self.period)
        for key in ("delay", "quantum", *["loss"] * (self.loss is not None)):
            require_positive(getattr(DEPLOYMENT, key), getattr(self, key), or_zero=True)
        if self.loss and self.loss > 1:
            raise InputError(f"{DEPLOYMENT.loss} is a probability, at most 1, not {self.loss}.")

    @property
    def lag(self) -> int:
        """The delay in whole periods."""
        return math.ceil(self.delay / self.period - 1e-9)

    def fitted(self, plant: Plant) -> Deployment:
        """At the period of a discrete plant."""
        if self.period != Deployment.period:
            running_period(plant, self.period, DEPLOYMENT.period)
        return replace(self, period=plant.period or self.period)

    def on(self, network: Network) -> Deployment:
        """At the network's period, and with what its channel adds."""
        fitted, channel = self.fitted(network.plant), network.channel
        if channel.delay:
            lag = whole_periods(max(self.delay, channel.delay), fitted.period)
            fitted = replace(fitted, delay=lag * fitted.period)
        return replace(fitted, loss=channel.loss) if self.loss is None else fitted

    def validate(self, network: Network, scenario: Scenario, final: bool = True) -> None:
        """Raise now what would be wrong later. Unless they are `final`, links may yet be added."""
        self.lifetimes(network, final)
        if scenario.horizon == "auto":
            return
        least = 0 if network.plant.period else 1 - 1e-9
        if not least <= (samples := scenario.horizon / self.period) <= MAX_PIECES:
            raise InputError(
                f"{SCENARIO.horizon} over {DEPLOYMENT.period} is {samples:.3g} samples, and must "
                f"be from 1 to {MAX_PIECES:,}. Change either."
            )
        if self.delay > scenario.horizon or self.lag * len(network.links) > MAX_SAMPLES / 20:
            raise InputError(
                f"{DEPLOYMENT.delay} exceeds the horizon, or keeps too many messages under way. "
                f"Shorten it, or raise {DEPLOYMENT.period}."
            )

    def lifetimes(self, network: Network, final: bool = True) -> tuple[Array, Array]:
        """The time at which each link and each sensor fails."""
        links, plant = network.links, network.plant
        link_ends, sensor_ends = np.full(len(links), np.inf), np.full(len(plant.sensors), np.inf)
        key = DEPLOYMENT.failures
        for failure in self.failures:
            kinds = set(failure) - {"at"} if isinstance(failure, Mapping) else None
            if kinds not in ({"link"}, {"sensor"}) or not is_number(failure.get("at")):
                raise InputError(f"{key}: {failure!r} must be {FAILURE}.")
            if "sensor" in failure:
                ends, hit = sensor_ends, Lookup(plant.sensors, "sensor").all(failure["sensor"], key)
            else:
                estimators = Lookup(network.partition.names, "estimator", by_index=False)
                ends, pair = link_ends, estimators.all(failure["link"], key)
                hit = (links.source == pair[:1].sum()) & (links.target == pair[1:].sum())
                if len(pair) != 2 or (final and not hit.any()):
                    raise InputError(
                        f"{key}: no link runs along {failure['link']}. Give [source, target] of "
                        f"one of the network's edges."
                    )
            ends[hit] = np.minimum(ends[hit], failure["at"])
        return link_ends, sensor_ends


def deploy(design: Design, deployment: Deployment, scenario: Scenario | None = None) -> Simulation:
    """Simulate the deployed estimators on the plant.

    The error is that at the samples: it is kept about every `scenario.step`, and integrated over
    all samples by the trapezoidal rule, or summed in discrete time. A sample sees the values that
    the noise and the known input have at its instant. A controller closes the loop, and holds its
    commands for a period; its cost is integrated like the error.
    """
    network = design.network
    scenario = (scenario or Scenario()).fitted(design)
    deployment = deployment.on(network)
    scenario.validate(network.partition)
    deployment.validate(network, scenario)
    note_saturation(result := sampled(design, deployment, scenario, scenario.inputs(design)))
    return result


def sampled(
    design: Design, deployment: Deployment, scenario: Scenario, inputs: tuple[Signal, ...]
) -> Simulation:
    """As `deploy`, for a deployment and a scenario that are fitted and valid."""
    network, plant, part = design.network, design.network.plant, design.network.partition
    h, law = deployment.period, design.feedback
    samples = h * np.arange(int(scenario.horizon / h + 1e-9) + 1)
    kept = {*range(0, len(samples), math.ceil(scenario.step / h - 1e-9)), len(samples) - 1}
    timeline = Timeline(samples, inputs)
    drive, pieces = sp.hstack([plant.B, plant.Bu], "csr"), iter(timeline)
    steps = stepper(plant.A, drive, None, len(set(timeline.lengths)), plant.period)
    running = Running(design.estimators.held(h), deployment.lag, deployment.quantum)
    ends = np.concatenate(deployment.lifetimes(network)) - 1e-9 * h

    x = scenario.initial_state(plant)
    readings = plant.readings
    acting = network.sites >= 0
    lost = _losses(design, deployment.loss or 0, scenario)
    output = law and cost_output(plant, law)
    rows, energy, cost, limited = [], np.zeros(part.size), 0.0, 0
    with np.errstate(over="ignore", invalid="ignore"):
        for k, count in enumerate([*np.diff(timeline.index(samples)), 0]):
            if count:
                length, (v, eta, u) = next(pieces)
            arrives, seen = np.split((samples[k] < ends) & ~next(lost), [len(network.links)])
            weight = bool(count) if plant.period else h if k and count else h / 2
            if law:
                u = running.command(
                    u, arrives, np.where(seen, x, np.nan) if law.full_state else None
                )
                cost += weight * np.sum((output @ np.concatenate([x, u])) ** 2)
                cut = abs(u + design.estimators.F @ running.cells)[acting] > 0
                limited += bool(count and cut.any())
            error = x[part.state] - running.estimates
            energy += weight * error * (design.W @ error)
            if k in kept:
                rows.append((x, error, u))
                log.info("t = %g of %g", samples[k], samples[-1])
            for piece in range(count):
                if piece:
                    length, (v, eta, known) = next(pieces)
                    u = np.where(acting, u, known)
                else:
                    y = plant.C @ x + plant.D @ u + plant.Dv @ v + plant.noise * eta
                    running.step(u, y, seen & readings.due(k), arrives)
                x = steps.advance(x, np.concatenate([v, u]), length)
    times = np.array([float(f"{samples[k]:.14g}") for k in sorted(kept)])
    x, error, u = map(np.array, zip(*rows, strict=True))
    result = Simulation(times, x, error, np.bincount(part.estimator, energy, part.count))
    share = limited / (len(samples) - 1)
    return replace(result, u=u, cost=float(cost), saturation=share) if law else result


def note_saturation(result: Simulation) -> None:
    """Say so if a command was clipped, and if the plant then ran away."""
    if not result.saturation:
        return
    size = abs(result.x).max(axis=1)
    advice = f"A higher {CONTROL.input_weight} asks for less."
    if not size[-1] <= RUNAWAY * size[: len(size) // 2].max():
        advice = f"The plant runs away. Widen {CONTROL.limits}, or start nearer: {SCENARIO.x0}."
    log.warning(
        f"A command is at its limit for {100 * result.saturation:.3g}% of the simulation, which "
        f"the certificate therefore does not cover. {advice}"
    )


def _losses(design: Design, loss: float, scenario: Scenario) -> Iterator[Array]:
    """Which messages and then which readings are lost, at each sample.

    A design that knows nothing of packets loses each number on its own.
    """
    network, rng = design.network, scenario.rng(3)
    if network.windows or not network.ideal:
        yield from losses(design, loss, scenario)
    lost = np.zeros(len(network.links) + len(network.plant.sensors), bool)
    while True:
        if loss:
            lost[: len(network.links)] = rng.random(len(network.links)) < loss
        yield lost
