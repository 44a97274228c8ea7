"""The exact step of a plant from one row of a log to the next, however far apart they are.

    z⁺ = Φ z + Γ u + w,   E wwᵀ = Q          y = C z + D u + diag(noise) η

z is x, followed by those of the row's disturbances that also reach its readings. Carried as
states, they leave w and η independent, which is what a textbook filter needs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array, balancing
from coopexp.numerics.limits import MAX_DENSE
from coopexp.plants.plant import Plant

TERMS = 19  # Of the series of an exponential whose argument has a norm of 1: 1/19! < 10⁻¹⁷.


class Step(NamedTuple):
    """Φ, Γ and Q, stacked for several intervals. Q's second axis has the parts that it sums."""

    Phi: Array
    Gamma: Array
    Q: Array

    def then(self, later: Step) -> Step:
        """This step, followed by another with the same input."""
        F = later.Phi
        Q = F[:, None] @ self.Q @ F[:, None].mT + later.Q
        return Step(F @ self.Phi, F @ self.Gamma + later.Gamma, Q)

    def at(self, which: Array) -> Step:
        """Those of some intervals."""
        return Step(*(M[which] for M in self))

    def put(self, which: Array, other: Step) -> None:
        """Replace those of some intervals."""
        for M, new in zip(self, other, strict=True):
            M[which] = new


class Steps:
    """A plant's dense matrices. With `by_channel`, Q has a part for each disturbance."""

    def __init__(self, plant: Plant, *, by_channel: bool = False) -> None:
        if (size := max(plant.C.shape)) > MAX_DENSE:
            raise InputError(
                f"The central Kalman filter is dense, and limited to {MAX_DENSE} states and as "
                f"many sensors; this plant has {size:,}. The design's estimators have no limit."
            )
        self.plant, self.A, self.B = plant, plant.A.toarray(), plant.B.toarray()
        Dv, channels = plant.Dv.toarray(), self.B.shape[1]
        self.shared = np.flatnonzero(Dv.any(axis=0))
        self.C = np.hstack([plant.C.toarray(), Dv[:, self.shared]])
        self.size = self.C.shape[1]
        self.parts = np.eye(channels) if by_channel else np.ones((1, channels))

    def over(self, lengths: Array) -> Step:
        """For intervals in periods, or in the time of a continuous plant. Overflow shows as NaN."""
        n, inputs, shared = self.plant.n, len(self.plant.inputs), self.B[:, self.shared]
        Bu, W = self.plant.Bu.toarray(), self.B * self.parts[:, None] @ self.B.T
        with np.errstate(all="ignore"):
            if self.plant.period:
                one = Step(self.A[None], Bu[None], W[None])
                rest = _repeated(one, lengths.astype(np.int64) - 1)
                (Phi, Gamma, Q), G = one.then(rest), rest.Phi @ shared
            else:
                # A reading gets the mean of v over the interval, scaled to unit variance.
                Phi, Gamma, Q = _van_loan(self.A, np.hstack([Bu, shared]), W, lengths)
                Gamma, G = Gamma[..., :inputs], Gamma[..., inputs:] / lengths[:, None, None] ** 0.5
            if not (k := len(self.shared)):
                return Step(Phi, Gamma, Q)
            parts, none, more = self.parts[:, None, self.shared], (0, 0), (0, k)
            Q = np.pad(Q - G[:, None] * parts @ G[:, None].mT, (none, none, more, more))
        Q[..., n:, n:] = np.eye(k) * parts
        Phi = np.concatenate([Phi, G], axis=2)
        return Step(np.pad(Phi, (none, more, none)), np.pad(Gamma, (none, more, none)), Q)


def _repeated(one: Step, counts: Array) -> Step:
    """The step taken so many times, by squaring."""
    total = Step(np.eye(one.Phi.shape[1])[None], 0 * one.Gamma, 0 * one.Q).at(0 * counts)
    for bit in range(int(counts.max()).bit_length()):
        odd = np.flatnonzero(counts >> bit & 1)
        total.put(odd, total.at(odd).then(one))
        one = one.then(one)
    return total


def _van_loan(A: Array, Bu: Array, W: Array, h: Array) -> Step:
    """Φ = e^{Ah}, Γ = ∫₀ʰ e^{At} Bu dt and Q = ∫₀ʰ e^{At} W e^{Aᵀt} dt.

    These are the blocks of Van Loan's exponential. Its series serves all intervals at once, each
    halved until it is short, and then doubled back: e^{−Ah} itself overflows for a stiff plant.
    """
    balanced = abs(A * (d := balancing(A)) / d[:, None])
    short = 0.5 / max(balanced.sum(0).max(), balanced.sum(1).max(), 0.5 / h.max())
    halvings = np.ceil(np.log2(np.maximum(h / short, 1)))
    F = A * short
    terms = [(np.eye(len(A)), 0 * Bu, 0 * W), (A * short, Bu * short, W * short)]
    for k in range(2, TERMS):
        Phi, Gamma, Q = terms[-1]
        terms.append((F @ Phi / k, F @ Gamma / k, (F @ Q + Q @ F.T) / k))
    powers = np.vander(h / short / 2**halvings, TERMS, increasing=True)
    step = Step(*(np.tensordot(powers, np.array(M), 1) for M in zip(*terms, strict=True)))
    for done in range(int(halvings.max())):
        half = step.at(longer := np.flatnonzero(halvings > done))
        step.put(longer, half.then(half))
    return step
