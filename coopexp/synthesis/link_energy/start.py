"""First gains, from each estimator's own model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.numerics.arrays import Array, Sparse, blocks, entries, from_blocks, tidy
from coopexp.synthesis.balance import balance
from coopexp.synthesis.link_energy.candidate import Scales
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.spec import Spec

FAINT = 0.2  # A gain below this share of its scale is left out, which keeps the cones small.


@dataclass(frozen=True, eq=False)
class Start:
    """First gains `L`, and the `shape` of P's diagonal within each estimator.

    L has two parts. `anchor` feeds each innovation in where the disturbances enter, and as
    strongly. That holds the slow motions of the whole network, and does not shake stiff springs.
    The other is each estimator's Kalman gain as if its neighbours made no error, which damps what
    is soft. Neither depends on the units of states or time.
    """

    L: Sparse
    anchor: Sparse
    shape: Array

    @classmethod
    def of(cls, model: Model, spec: Spec) -> Start:
        """The start for the spec's ratio of γ to ω, within its gain limit."""
        B, precision, w = model.B / spec.omega, spec.gamma / model.r, model.W.diagonal()
        flows = B.power(2).sum(axis=1), precision**2 @ model.C.power(2)
        shape, _ = balance(model.A, *flows, spec.alpha, np.where(w > 0, w, w.max() or 1.0))
        anchors, filters = [], []
        for x, v, y in model.stacks():
            left, right = shape[x][:, :, None] ** 0.5, precision[y][:, None, :]
            own = (
                left * blocks(model.A, x, x) / left.mT,
                left * blocks(B, x, v),
                right.mT * blocks(model.C, y, x) / left.mT,
            )
            anchors.append((x, y, _anchor(*own) / left * right))
            filters.append((x, y, _kalman(*own, spec.alpha) / left * right))
        anchor = from_blocks(anchors, model.C.shape[::-1])
        L = tidy(anchor + from_blocks(filters, anchor.shape))
        i, j, gains = entries(L)
        L.data *= abs(gains) > FAINT * Scales.guess(model, spec, L, shape).gain(model, i, j)
        L.data *= ~_widens(model, i, j)
        return cls(model.limited(tidy(L), spec.kappa), anchor, shape)

    def cut(self, model: Model, chosen: Array) -> Start:
        """Its part for `model.cut(chosen)`."""
        x, y = model.pickers(chosen)
        return Start(x @ self.L @ y.T, x @ self.anchor @ y.T, x @ self.shape)

    def stronger(self, model: Model, spec: Spec, factor: float) -> Start:
        """With the anchor gains larger by this factor, as far as the gain limit allows."""
        L = model.limited(tidy(self.L + (factor - 1) * self.anchor), spec.kappa)
        return Start(L, self.anchor, self.shape)

    def scales(self, model: Model, spec: Spec) -> Scales:
        """The likely sizes for these gains."""
        return Scales.guess(model, spec, self.L, self.shape)


def _widens(model: Model, state: Array, sensor: Array) -> Array:
    """Whether these gains take P L C beyond the graph, where the cones lose much."""
    i, j, _ = entries(model.C)
    abroad = np.isin(sensor, i[model.of_sensor[i] != model.of_state[j]])
    return np.asarray(abroad & (np.diff(model.springs.indptr) > 0)[state])


def _anchor(A: Array, B: Array, C: Array) -> Array:
    """B mᵀ / ‖m‖ for each sensor, where m is its first Markov parameter that is not zero."""
    markov = np.zeros((*C.shape[:2], B.shape[2]))
    for _ in range(A.shape[1]):
        markov = np.where(markov.any(axis=2, keepdims=True), markov, _unit(C @ B))
        C = _unit(C @ A)
    return B @ markov.mT


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)


def _kalman(A: Array, B: Array, C: Array, alpha: float) -> Array:
    """X Cᵀ, from the Hamiltonian's stable subspace. An unseen mode gets no gain."""
    n = A.shape[1]
    A = A + alpha * np.eye(n)
    poles, V = np.linalg.eig(np.block([[A.mT, -C.mT @ C], [-B @ B.mT, -A]]))
    V = np.take_along_axis(V, np.argsort(poles.real)[:, None, :n], axis=2)
    return (V[:, n:] @ np.linalg.pinv(V[:, :n], 1e-9)).real @ C.mT
