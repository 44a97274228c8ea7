"""One experiment's conditions: initial state, inputs and time grid."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coopexp.analysis.certificate import noise_supply
from coopexp.analysis.closed_loop import matrices, state_rms
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import worst_case
from coopexp.errors import InputError, is_number, require_count, require_positive
from coopexp.names import Lookup
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_DENSE
from coopexp.numerics.norms import Peak, peak
from coopexp.parameters import PLANT, SCENARIO
from coopexp.plants.plant import Plant
from coopexp.simulation import signals
from coopexp.simulation.horizon import IN_LOOP, natural_horizon
from coopexp.simulation.signals import Channels, Signal, Source

log = logging.getLogger(__name__)

MAX_SAMPLES = 200_000_000
OUTPUTS = 200  # Steps in the horizon, for `step=auto`.


@dataclass(frozen=True)
class Scenario:
    """What to simulate.

    `x0` is `random` (standard normal), `zero`, a list, or values by state name (others are 0).
    The estimates start at 0. `step` is the spacing of the output and does not affect accuracy.
    `horizon` and `step` may be `auto`, to suit the design. `input` is the known input u.
    In closed loop the size of the start matters, so `random` is scaled by each state's RMS under
    the central controller.
    """

    horizon: Any = 20.0
    step: Any = 0.1
    x0: Any = "random"
    disturbance: Source = signals.none
    noise: Source = signals.none
    seed: int = 0
    input: Source = signals.none

    def __post_init__(self) -> None:
        given = {key: getattr(self, key) for key in ("horizon", "step")}
        for key in (key for key, value in given.items() if value != "auto"):
            require_positive(getattr(SCENARIO, key), given[key])
        require_count("seed", self.seed, least=0)
        if "auto" not in given.values() and self.horizon / self.step > signals.MAX_PIECES:
            raise InputError(
                f"{SCENARIO.horizon} over {SCENARIO.step} is {self.horizon / self.step:.3g} "
                f"samples; the limit is {signals.MAX_PIECES:,}. Raise the step."
            )

    def fitted(self, design: Design) -> Scenario:
        """With a number for each `auto`, and in discrete time with whole periods."""
        automatic, period = self.horizon == "auto", design.network.plant.period
        if period and not automatic and self.horizon < 2 * period:
            log.warning(f"{SCENARIO.horizon} is under two periods, so 100 periods are simulated.")
        horizon = natural_horizon(design) if automatic else self.horizon
        if not design.network.ideal and horizon > signals.MAX_PIECES * (period or 1):
            raise InputError(
                f"A channel is simulated a sample at a time, for at most {signals.MAX_PIECES:,} "
                f"periods. Shorten {SCENARIO.horizon}."
            )
        return (self._for_loop(design, horizon) if design.feedback else self)._spanning(
            horizon, period
        )

    def _for_loop(self, design: Design, horizon: float) -> Scenario:
        """With a start of the closed loop's own size, and with every sample if they are few."""
        plant, x0, step = design.network.plant, self.x0, self.step
        if self._drives and (design.network.sites >= 0).all():
            raise InputError(
                f"The group input needs known inputs, and the controller sets them all. Leave some "
                f"out of {PLANT.actuators}, or use the group disturbance."
            )
        if isinstance(x0, str) and x0 == "random" and (sizes := state_rms(design)) is not None:
            x0 = (sizes * self.initial_state(plant)).tolist()
        if step == "auto" and plant.period and horizon <= 1.001 * IN_LOOP * plant.period:
            step = plant.period
        return replace(self, x0=x0, step=step)

    def _spanning(self, horizon: float, period: float | None) -> Scenario:
        if period:
            horizon = period * (int(horizon / period + 1e-9) if horizon >= 2 * period else 100)
        step = horizon / OUTPUTS if self.step == "auto" else self.step
        if period:
            step = period * max(round(step / period), 1)
        return replace(self, horizon=horizon, step=step)

    @property
    def times(self) -> Array:
        """The output times: every `step`, and the horizon."""
        count = max(int(np.ceil(self.horizon / self.step - 1e-9)), 1)
        return np.append([float(f"{k * self.step:.14g}") for k in range(count)], self.horizon)

    @property
    def _drives(self) -> bool:
        """Whether it gives the known inputs a signal."""
        return getattr(self.input, "func", self.input) is not signals.none

    def rng(self, stream: int) -> np.random.Generator:
        """Random numbers that do not depend on what the other streams are used for."""
        return np.random.default_rng([self.seed, stream])

    def validate(self, partition: Partition) -> None:
        """Raise now what would be wrong with simulating these estimators later."""
        plant = partition.plant
        self.initial_state(plant)
        # An automatic horizon is not known yet, and what depends on it is checked when it is.
        trial = self._spanning(1e-9 if self.horizon == "auto" else self.horizon, plant.period)
        trial._signals(plant, lambda: (0.0, np.zeros(plant.B.shape[1] + len(plant.sensors))))
        if self._drives and not plant.inputs:
            raise InputError(
                f"The group input needs known inputs, and this plant has none. Give {PLANT.Bu}, or "
                f"for a file {PLANT.variables.at('Bu')}; or use the group disturbance."
            )
        steps = trial.horizon / plant.period if plant.period else 0
        if partition.size > MAX_DENSE / 2 and steps * partition.size > 50 * MAX_SAMPLES:
            raise InputError(
                f"{SCENARIO.horizon} is {steps:.3g} periods, too many for a plant this large. "
                f"Shorten it."
            )
        if (samples := len(trial.times) * partition.size) > MAX_SAMPLES:
            raise InputError(
                f"The trajectories would have {samples:,} rows; the limit is {MAX_SAMPLES:,}. "
                f"Raise {SCENARIO.step} or shorten {SCENARIO.horizon}."
            )

    def initial_state(self, plant: Plant) -> Array:
        """x(0)."""
        x0: Any = self.x0
        if isinstance(x0, str) and x0 in ("random", "zero"):
            return self.rng(0).standard_normal(plant.n) if x0 == "random" else np.zeros(plant.n)
        if isinstance(x0, Mapping):
            where, x0 = Lookup(plant.states, "state").all(x0, SCENARIO.x0), list(x0.values())
        else:
            where = np.arange(plant.n)
        listed = isinstance(x0, list | tuple | np.ndarray)
        if not listed or len(x0) != len(where) or not all(map(is_number, x0)):
            raise InputError(
                f"{SCENARIO.x0} must be random, zero, a list of {plant.n} numbers, "
                f"or numbers by state name, as in {{{plant.states[0]}: 1}}."
            )
        x = np.zeros(plant.n)
        x[where] = x0
        return x

    def inputs(self, design: Design) -> tuple[Signal, ...]:
        """The disturbance v, the noise η and the known input u."""
        return self._signals(design.network.plant, functools.cache(lambda: _worst_input(design)))

    def _signals(self, plant: Plant, worst: Any) -> tuple[Signal, ...]:
        shared, p = plant.shared_noise, len(plant.sensors)

        def channels(group: str, stream: int, part: Array) -> Channels:
            own = (group, len(part), self.horizon, self.rng(stream))
            return Channels(*own, lambda: (worst()[0], worst()[1][part]), self.step)

        m = len(shared)
        v = self.disturbance(channels("disturbance", 1, np.flatnonzero(~shared)))
        eta = self.noise(channels("noise", 2, np.r_[m + np.arange(p), np.flatnonzero(shared)]))
        if shared.any():
            v, eta = _with_shared_noise(v, eta, shared, p)
        found = v, eta, self.input(channels("input", 4, m + p + np.arange(len(plant.inputs))))
        if T := plant.period:  # A change takes effect at the next sample.
            return tuple(Signal(T * np.ceil(s.times / T - 1e-6), s.values) for s in found)
        return found


class Timeline:
    """The horizon, cut wherever an input changes or an output is due."""

    def __init__(self, marks: Array, inputs: tuple[Signal, ...]) -> None:
        self.inputs, self.slack = inputs, 1e-12 * marks[-1]
        cuts = np.unique(np.concatenate([marks, *(s.times[s.times < marks[-1]] for s in inputs)]))
        self.cuts = cuts[np.r_[True, np.diff(cuts) > self.slack]]
        # Lengths that differ by rounding alone must share one matrix exponential.
        self.lengths = np.array([float(f"{h:.9g}") for h in np.diff(self.cuts)])

    def index(self, times: Array) -> Array:
        """The number of intervals that lie before each of these times."""
        return np.searchsorted(self.cuts, times - self.slack)

    def __iter__(self) -> Iterator[tuple[float, list[Array]]]:
        """The length of each interval, and the inputs that hold on it."""
        held = (signal.at(self.cuts + self.slack) for signal in self.inputs)
        for h, *values in zip(self.lengths, *held, strict=False):
            yield float(h), values


def _with_shared_noise(v: Signal, noise: Signal, shared: Array, p: int) -> tuple[Signal, Signal]:
    """v and η, where the channels of `noise` after its first p are the `shared` entries of v."""
    own, rest = itertools.tee(noise.values)
    times = np.union1d(v.times, noise.times)
    order = np.argsort(np.argsort(shared, kind="stable"))
    pairs = zip(v.at(times), Signal(noise.times, rest).at(times), strict=True)
    merged = (np.concatenate([pushes, noises[p:]])[order] for pushes, noises in pairs)
    return Signal(times, merged), Signal(noise.times, (noises[:p] for noises in own))


def _worst_input(design: Design) -> tuple[float, Array]:
    claim = design.control_certificate if design.feedback else design.certificate
    gamma, omega = (claim.gamma, claim.omega) if claim else design.reference
    if design.network.plant.readings.cycle > 1:
        raise InputError(f"With {PLANT.every} no one sine is the worst. Use sine or white.")
    worst = (_worst_in_loop if design.feedback else worst_case)(design, (gamma, omega))
    if not np.isfinite(worst.gain):
        raise InputError("The error is unstable, so no sine is the worst. Use sine or white.")
    amplitudes = worst.direction / design.error_system.attenuations(gamma, omega)
    if amplitudes.any():
        amplitudes = amplitudes / amplitudes[abs(amplitudes).argmax()]
    return worst.frequency, amplitudes


def _worst_in_loop(design: Design, attenuation: tuple[float, float]) -> Peak:
    """The peak of the gain to z; on a channel, that of the mean."""
    A, B, W = (M.toarray() for M in matrices(design))
    B = B / np.sqrt(noise_supply(design, *attenuation))
    return peak(A, B, W, time=design.network.plant.time)
