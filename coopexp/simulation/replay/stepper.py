"""A design's estimators fed one sample at a time, as on a device."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.spread import Spread, Update
from coopexp.errors import InputError, require_positive
from coopexp.estimator.feedback import Feedback
from coopexp.estimator.loop import Loop
from coopexp.estimator.settling import settled
from coopexp.logs.clock import Clock
from coopexp.names import Lookup
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.lossy import LossyFilter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.phases import Phases
from coopexp.simulation.replay.start import given_start

log = logging.getLogger(__name__)


class Stepper:
    """A design's estimators, run sample by sample in absolute values.

    `state` is each state's estimate by its owner, before the next reading. `innovation` is
    the last reading less its prediction. With `estimate="filtered"`, `step` returns the estimate
    after its readings.

    `start` is as in `estimate`, but cannot look ahead: "auto" is the model's `x0` or else rest,
    and "fit" the state nearest to an equilibrium that agrees with the first sample. Messages take
    the design's delay, and each packet is lost with the probability `loss`.

    >>> import coopexp as cx
    >>> point = {"x1": 5, "y1": 5}
    >>> tank = cx.Plant.from_matrices([[0.9]], [1], [1], period=1, operating_point=point)
    >>> stepper = cx.Stepper(cx.design(tank))
    >>> stepper.state, bool(stepper.step({"y1": 7}) > 5), stepper.innovation
    (array([5.]), True, array([2.]))
    """

    def __init__(
        self,
        design: Design,
        *,
        start: Any = "auto",
        estimate: str = "predicted",
        loss: float = 0.0,
        seed: int = 0,
    ) -> None:
        options = Options(estimate, "design", start, loss=loss, seed=seed)
        self._filter, self._plant = Filter.of(design), design.network.plant
        self._lossy = LossyFilter(design, self._filter, options) if loss else None
        self._running = self._lossy or self._filter
        self._loop, self._law = Loop(design.estimators, design.estimators.delay), design.feedback
        self._owners = design.network.partition.owner_slot
        self._sensors = Lookup(self._plant.sensors, "sensor", by_index=False)
        self._inputs = Lookup(self._plant.inputs, "input", by_index=False)
        self.innovation = np.full(len(self._plant.sensors), np.nan)
        self._clock, self._warned = Clock(), False
        self._update, self._phases = None, Phases(self._plant.readings)
        if estimate == "filtered":
            self._update = Update(Spread.required(design, LOG.estimate(estimate)), bool(loss))
        self._settles = options.start_is("fit")
        if (given := given_start(self._plant, options.start)) is not None:
            self._running.start(given)

    @property
    def state(self) -> Array:
        """The estimates, in the plant's order."""
        return self._running.x[self._owners] + self._filter.x0  # type: ignore[no-any-return]

    def command(self, y: Any = None) -> Array:
        """A controller's inputs for the coming sample, in the plant's order and within its limits.

        A known input has its last value. Feedback of the full state takes the readings `y`.
        """
        if self._law is None:
            raise InputError("This design has no feedback. `control` designs one that has.")
        if self._law.full_state != (y is not None):
            raise InputError(
                "Feedback of the full state needs y, the states as they are read."
                if y is None
                else "The commands come before the readings. Give y to `step`."
            )
        return self._commands(self._law, _vector(y, self._sensors, "y"))

    def step(self, y: Any = None, u: Any = None, dt: float | None = None) -> Array:
        """Take one sample, and return the new `state`, or the filtered estimate of this sample.

        `y` and `u` are in the plant's order, or mappings by name. A reading that is NaN, None or
        left out corrects nothing, and such an input keeps its last value, or for an actuator is its
        command. A continuous design holds both for `dt`. For a discrete one, a `dt` of several
        periods predicts across a gap, and a rate that `estimate` would refuse gets a warning.
        """
        y, u = _vector(y, self._sensors, "y"), _vector(u, self._inputs, "u")
        span, gap = self._timing(dt)
        if self._law:
            u = np.where(np.isnan(u), self._commands(self._law, y), u)
        if self._settles and not np.isnan(y).all():
            self._settles = False
            self._running.start(settled(self._plant, np.where(np.isnan(u), self._filter.u, u), y))
        before = self.state
        self.innovation = y - self._running.run(u[None], y[None], span, gap)[1][0]
        if not self._update:
            return self.state
        seen = ~np.isnan(y)
        came = np.r_[seen, self._lossy.came[0]] if self._lossy else seen
        gain = self._update.gain(came, int(self._phases(seen[None], gap)[0]))
        return before + gain[:, seen] @ self.innovation[seen]  # type: ignore[no-any-return]

    def _commands(self, law: Feedback, y: Array) -> Array:
        filter, record, x = self._filter, self._loop.estimators, self._running.x
        if law.full_state:
            read = np.flatnonzero(~np.isnan(y))
            x[self._owners[read]] = (y - filter.y0)[read]
        u = filter.u - filter.u0
        u = self._lossy.command(u) if self._lossy else record.command(self._loop.held @ x, u)
        # Adding the operating point may round past a limit.
        return np.where(record.network.sites < 0, filter.u, np.clip(filter.u0 + u, *law.limits.T))

    def _timing(self, dt: float | None) -> tuple[Array, Array]:
        period = self._plant.period
        if dt is None and not period:
            raise InputError("The design is continuous, so give dt: the time to the next sample.")
        require_positive("dt", dt := period if dt is None else dt)
        if not period:
            return np.array([dt], dtype=float), np.zeros(1)
        if not round(periods := (dt or 0) / period):
            raise InputError(f"dt is {dt:g}, but the design's period is {period:g}.")
        steps, wrong = self._clock.steps(np.array([periods]), 1)
        if wrong and not self._warned:
            self._warned, interval = True, float(f"{wrong.rate * period:.4g}")
            log.warning(
                f"The samples are {interval:g} apart, but the design's period is {period:g}, so "
                f"the certificate does not hold. Design with {PLANT.period(interval)}."
            )
        return np.ones(1), steps - 1


def _vector(given: Any, lookup: Lookup, key: str) -> Array:
    values = np.full(count := len(lookup.names), np.nan)
    if given is None:
        return values
    if hasattr(given, "to_dict") and given.index.dtype.kind not in "iu":  # A row of a DataFrame.
        given = given.to_dict()
    named = isinstance(given, Mapping)
    where = lookup.all(list(given), key) if named else np.arange(count)
    try:
        values[where] = np.array(list(given.values()) if named else given, float).reshape(
            len(where)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must have a number for each of the {count} {lookup.kind}s, not {given!r:.80}."
        ) from None
    if np.isinf(values).any():
        raise InputError(f"{key} is infinite. Give NaN for a missing value.")
    return values
