"""A design's estimators with their state, fed many samples at once or one at a time."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import InputError, require_positive
from coopexp.estimator.loop import Loop
from coopexp.logs.clock import Clock
from coopexp.names import Lookup
from coopexp.numerics.arrays import Array, Sparse
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.recursion import ContinuousRecursion, DiscreteRecursion

log = logging.getLogger(__name__)


class Filter:
    """x̂⁺ or x̂̇ = A x̂ + Bu u + L (y − C x̂ − D u), from the operating point, in absolute values."""

    def __init__(self, plant: Plant, A: Sparse, Bu: Sparse, L: Sparse | None, C: Sparse) -> None:
        self.plant, self.C, self.corrects = plant, C, L is not None
        self.x0, self.u0, self.y0 = plant.offsets
        self.x, self.u = np.zeros(A.shape[0]), self.u0
        gains = (L, C) if L is not None else (sp.csr_array((A.shape[0], 0)), C[:0])
        self.recursion = (DiscreteRecursion if plant.period else ContinuousRecursion)(A, Bu, *gains)

    @classmethod
    def of(cls, design: Design) -> Filter:
        """All estimators, stacked, with perfect messages."""
        loop = Loop(design.estimators)
        drift, Bu, L = loop.matrices
        return cls(design.network.plant, loop.plus_identity(drift), Bu, L, loop.C)

    @classmethod
    def uncorrected(cls, plant: Plant) -> Filter:
        """The model, driven by the known inputs alone."""
        return cls(plant, plant.A, plant.Bu, None, plant.C)

    def run(self, u: Array, y: Array, spans: Array, gaps: Array) -> tuple[Array, Array]:
        """The deviations x̂ before each row, and the readings that they predict."""
        u = self._held(u) - self.u0
        fed = (self.plant.D @ u.T).T + self.y0 if self.plant.D.nnz else self.y0
        y = y - fed if self.corrects else y[:, :0]
        seen = ~np.isnan(y)
        w, rows = np.hstack([u, np.where(seen, y, 0.0)]), slice(None)
        if (after := np.flatnonzero(gaps) + 1).size:  # A gap is one more step, with no readings.
            w = np.insert(w, after, np.pad(u[after - 1], ((0, 0), (0, y.shape[1]))), axis=0)
            seen, spans = np.insert(seen, after, False, 0), np.insert(spans, after, gaps[after - 1])
            rows = np.insert(np.ones(len(u), bool), after, False)  # type: ignore[assignment]
        before, self.x = self.recursion.run(self.x, w, seen, spans)
        before = before[rows]
        return before, (self.C @ before.T).T + fed

    def _held(self, u: Array) -> Array:
        """The inputs, with each missing one at its last value."""
        if (missing := np.isnan(u)).any():
            latest = np.where(missing, 0, np.arange(1, len(u) + 1)[:, None])
            u = np.take_along_axis(np.vstack([self.u, u]), np.maximum.accumulate(latest), axis=0)
        self.u = u[-1].copy()
        return u


class Stepper:
    """A design's estimators, run sample by sample in absolute values.

    `state` is each state's estimate by its owner, before the next reading. It starts at the
    operating point. `innovation` is the last reading less its prediction.

    >>> import coopexp as cx
    >>> point = {"x1": 5, "y1": 5}
    >>> tank = cx.Plant.from_matrices([[0.9]], [1], [1], period=1, operating_point=point)
    >>> stepper = cx.Stepper(cx.design(tank))
    >>> stepper.state, bool(stepper.step({"y1": 7}) > 5), stepper.innovation
    (array([5.]), True, array([2.]))
    """

    def __init__(self, design: Design) -> None:
        self._filter, self._plant = Filter.of(design), design.network.plant
        self._owners = design.network.partition.owner_slot
        self._sensors = Lookup(self._plant.sensors, "sensor", by_index=False)
        self._inputs = Lookup(self._plant.inputs, "input", by_index=False)
        self.innovation = np.full(len(self._plant.sensors), np.nan)
        self._clock, self._warned = Clock(), False

    @property
    def state(self) -> Array:
        """The estimates, in the plant's order."""
        return self._filter.x[self._owners] + self._filter.x0  # type: ignore[no-any-return]

    def step(self, y: Any = None, u: Any = None, dt: float | None = None) -> Array:
        """Take one sample, and return the new `state`: the estimate for the next sample.

        `y` and `u` are in the plant's order, or mappings by name. A reading that is NaN, None or
        left out corrects nothing, and such an input keeps its last value. A continuous design
        holds both for `dt`. For a discrete one, a `dt` of several periods predicts across a gap,
        and a rate that `estimate` would refuse gets a warning.
        """
        y, u = _vector(y, self._sensors, "y"), _vector(u, self._inputs, "u")
        span, gap = self._timing(dt)
        self.innovation = y - self._filter.run(u[None], y[None], span, gap)[1][0]
        return self.state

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
