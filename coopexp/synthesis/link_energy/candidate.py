"""Gains with their P, and the likely sizes of both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Certificate, Design
from coopexp.numerics.arrays import Array, Sparse, diagonal, entries, tidy
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec


@dataclass(frozen=True, eq=False)
class Candidate:
    """Gains, and the claim that P proves the objective's value t for them."""

    L: Sparse
    P: Sparse
    t: float

    def cut(self, model: Model, chosen: Array) -> Candidate:
        """Its part for `model.cut(chosen)`."""
        x, y = model.pickers(chosen)
        return Candidate(x @ self.L @ y.T, x @ self.P @ x.T, self.t)

    def pasted(self, model: Model, chosen: Array) -> Candidate:
        """The inverse of `cut`, with zeros for the other estimators."""
        x, y = model.pickers(chosen)
        return Candidate(tidy(x.T @ self.L @ y), tidy(x.T @ self.P @ x), self.t)

    def stretched(self, spec: Spec, s: float) -> Candidate:
        """With t larger by the factor s, and P by a little less than γ² and ω² if both grow.

        (★) is homogeneous but for W, so that leaves a margin in W, γ² and ω² without a solve.
        """
        return Candidate(
            self.L, self.P * (s**1.9 if spec.objective == "level" else 1.0), s * self.t
        )

    def inequality(self, model: Model, spec: Spec, margin: float) -> Sparse:
        """The matrix of (★) in z = (ε, v, η), with α and W larger and γ² and ω² smaller."""
        F = model.flow(self.L, (1 + margin) * spec.alpha / 2)
        prices = (1 - margin) * model.prices(*spec.attenuation(self.t**2, 2))
        PF = sp.vstack([self.P @ F, sp.csr_array((len(prices), F.shape[1]))])
        return tidy(PF + PF.T + sp.block_diag([(1 + margin) * model.W, diagonal(-prices)]))

    def design(self, problem: Problem) -> Design:
        """The same as a design, with the innovation links that its gains use; not yet checked."""
        claim = Certificate(tidy((self.P + self.P.T) / 2), *problem.spec.attenuation(self.t))
        L, part = tidy(self.L), problem.network.partition
        state, sensor, _ = entries(L)
        if (sent := part.estimator[state] != part.reader[sensor]).any():
            network = problem.network.with_innovations(part.estimator[state[sent]], sensor[sent])
            problem = problem.on(network)
        return problem.design(L, sp.csr_array(self.P.shape), claim)


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical values: of P's diagonal and of the rate at which errors fade, by state; and of t."""

    P: Array
    rate: Array
    t: float
    spec: Spec

    @classmethod
    def guess(cls, model: Model, spec: Spec, L: Sparse, shape: Array) -> Scales:
        """Each estimator's P has this `shape` and just outweighs W, as t does what enters it."""
        rate, need = _rates(model, spec, L), np.zeros(model.count)
        np.maximum.at(need, model.of_state, model.W.diagonal() / (rate * shape))
        P = shape * np.where(need > 0, need, _typical(need))[model.of_state]
        inputs = model.flow(L, 0.0)[:, len(P) :]
        load = (P / rate) @ inputs.power(2) / model.prices(spec.gamma**2, spec.omega**2)
        fixed, whole = (model.prices(*spec.attenuation(t, 2)) for t in (0.0, 1.0))
        return cls(P, rate, _typical(load[whole > fixed]) ** 0.5, spec)

    @classmethod
    def at(cls, model: Model, spec: Spec, point: Candidate) -> Scales:
        """Those of a solution."""
        return cls(abs(point.P.diagonal()), _rates(model, spec, point.L), point.t, spec)

    def signals(self, model: Model) -> Array:
        """The size of the inequality's diagonal."""
        return np.r_[self.P * self.rate, model.prices(*self.spec.attenuation(self.t**2, 2))]

    def gain(self, model: Model, state: Array, sensor: Array) -> Array:
        """The size at which an entry of L matters, through the noise or the errors it passes."""
        heard = (model.innovations.power(2) @ (1 / self.signals(model))) ** 0.5
        return np.asarray((self.rate / self.P)[state] ** 0.5 / heard[sensor])


def _typical(values: Array) -> float:
    return float(np.median(values[values > 0])) if values.any() else 1.0


def _rates(model: Model, spec: Spec, L: Sparse) -> Array:
    """Twice the mean decay of each estimator's own poles."""
    trace = np.bincount(model.of_state, (L @ model.C - model.A).diagonal())
    return np.maximum(2 * trace / np.bincount(model.of_state), spec.alpha)[model.of_state]
