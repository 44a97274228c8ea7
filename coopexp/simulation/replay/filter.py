"""A fixed-gain filter with its state, fed any number of samples at once."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.estimator.loop import Loop
from coopexp.numerics.arrays import Array, Sparse
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.recursion import SMALL, ContinuousRecursion, DiscreteRecursion


class Filter:
    """x̂⁺ or x̂̇ = A x̂ + Bu u + L (y − C x̂ − D u), with u and y in absolute values.

    Its state `x` stands for H times the plant's deviation, and is 0 at first.
    """

    def __init__(
        self, plant: Plant, A: Sparse, Bu: Sparse, L: Sparse | None, C: Sparse, D: Sparse, H: Sparse
    ) -> None:
        self.plant, self.C, self.D, self.H, self.corrects = plant, C, D, H, L is not None
        self.x0, self.u0, self.y0 = plant.offsets
        self.x, self.u = np.zeros(A.shape[0]), self.u0
        gains = (L, C) if L is not None else (sp.csr_array((A.shape[0], 0)), C[:0])
        self.recursion = (DiscreteRecursion if plant.period else ContinuousRecursion)(A, Bu, *gains)
        self._readout = C.toarray() if max(C.shape) <= SMALL else C

    @classmethod
    def of(cls, design: Design) -> Filter:
        """All estimators, stacked, with their channel's delay but no loss."""
        loop = Loop(design.estimators, design.estimators.delay)
        drift, Bu, L = loop.matrices
        return cls(design.network.plant, loop.plus_identity(drift), Bu, L, loop.C, loop.D, loop.H)

    @classmethod
    def uncorrected(cls, plant: Plant) -> Filter:
        """The model, driven by the known inputs alone."""
        return cls(
            plant, plant.A, plant.Bu, None, plant.C, plant.D, sp.eye_array(plant.n, format="csr")
        )

    def start(self, deviation: Array) -> Filter:
        """Put it at this state of the plant."""
        self.x = self.H @ deviation
        return self

    def fork(self) -> Filter:
        """A copy for a trial, which leaves this one where it is."""
        return copy.copy(self)

    def free(self, x: Array, seen: Array, spans: Array, gaps: Array) -> tuple[Array, Array]:
        """How a difference x between two runs goes on: before each row, and after the last."""
        w = np.zeros((len(seen), self.recursion.B.shape[1]))
        return self._steps(x, w, seen, spans, gaps)

    def run(self, u: Array, y: Array, spans: Array, gaps: Array) -> tuple[Array, Array]:
        """The deviations x̂ before each row, and the readings that they predict."""
        u = self.held(u) - self.u0
        fed = (self.D @ u.T).T + self.y0 if self.D.nnz else self.y0
        y = y if self.corrects else y[:, :0]
        w = np.empty((u.shape[1] + y.shape[1], len(u))).T  # By columns, as the log's values are.
        w[:, : u.shape[1]], readings = u, w[:, u.shape[1] :]
        np.subtract(y, fed[..., : y.shape[1]], out=readings)
        readings[missing := np.isnan(readings)] = 0
        before, self.x = self._steps(self.x, w, ~missing, spans, gaps)
        predicted = (self._readout @ before.T).T
        predicted += fed
        return before, predicted

    def _steps(
        self, x: Array, w: Array, seen: Array, spans: Array, gaps: Array
    ) -> tuple[Array, Array]:
        if not (after := np.flatnonzero(gaps) + 1).size:
            return self.recursion.run(x, w, seen, spans)
        # A gap is one more step, with no readings.
        held = w[after - 1] * (np.arange(w.shape[1]) < len(self.u0))
        w, seen = np.insert(w, after, held, axis=0), np.insert(seen, after, False, axis=0)
        before, x = self.recursion.run(x, w, seen, np.insert(spans, after, gaps[after - 1]))
        return np.delete(before, after + np.arange(len(after)), axis=0), x

    def held(self, u: Array) -> Array:
        """The inputs, with each missing one at its last value."""
        if (missing := np.isnan(u)).any():
            latest = np.where(missing, 0, np.arange(1, len(u) + 1)[:, None])
            u = np.take_along_axis(np.vstack([self.u, u]), np.maximum.accumulate(latest), axis=0)
        self.u = u[-1].copy()
        return u
