"""The inequality (★) with P full on a window of the network, and fixed elsewhere.

Let P = P₀ + Δ, with Δ on the window's states. A Schur complement removes every signal that does
not enter the window, and leaves, exactly,

    ⎡ AᵀΔ + ΔA + Q    ΔB + N ⎤ ≺ 0
    ⎣ ·               −R     ⎦

where B takes the inputs and the neighbours' errors. That is a small Riccati inequality. The
window's block of P₀ is the least that keeps P₀ ⪰ 0, so P ≻ 0 just if Δ ≻ 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.synthesis.link_energy.candidate import Candidate, Scales
from coopexp.synthesis.link_energy.equation import Equation
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.program import MARGIN

KEPT = MARGIN / 2  # The margin that is left in the whole network's inequality.
PADDING = 0.02  # Added to the window's weight, so that the next window finds some slack here.


@dataclass(frozen=True, eq=False)
class Window:
    """A window in which the gains L of a region are open. Its states are scaled by `d`.

    `base` has P₀, the other gains, and the objective at which the outside was removed. `x` and
    `y` pick the window's states and the region's sensors, and `fed` the inputs among B's columns.
    """

    model: Model
    scales: Scales
    base: Candidate
    x: Sparse
    y: Sparse
    d: Array
    fed: Sparse
    A: Array
    B: Array
    C: Array
    Q: Array
    N: Array
    R: Array

    @classmethod
    def of(
        cls, model: Model, scales: Scales, point: Candidate, region: Array, chosen: Array
    ) -> Window:
        """The point must hold without the region, and have zeros for it."""
        spec, n = scales.spec, len(model.of_state)
        x, y, inside = model.pickers(chosen)[0], model.pickers(region)[1], chosen[model.of_state]
        least = x @ point.P @ x.T - _complement(point.P, np.flatnonzero(inside))
        P = tidy(point.P + x.T @ (sp.csr_array(least) - x @ point.P @ x.T) @ x)

        base = Candidate(point.L, P, point.t)
        M, F = base.inequality(model, spec, KEPT), model.flow(point.L, (1 + KEPT) * spec.alpha / 2)

        own = np.flatnonzero(inside)
        entering = np.setdiff1d(F[own].indices, own)
        d, k = scales.P[own] ** 0.5, len(own)
        scale = np.r_[d, np.ones(len(entering))]
        small = _complement(M, np.r_[own, entering]) / np.outer(scale, scale)
        flow = d[:, None] * F[own][:, np.r_[own, entering]].toarray() / scale
        return cls(
            model,
            scales,
            base,
            x,
            y,
            d,
            sp.eye_array(F.shape[1], format="csr")[entering][:, n:],
            A=flow[:, :k],
            B=flow[:, k:],
            C=(y @ model.C @ x.T).toarray() / d,
            Q=small[:k, :k] + PADDING * np.diag(model.W.diagonal()[own] / d**2 + spec.alpha / 10),
            N=small[:k, k:],
            R=-small[k:, k:],
        )

    def equation(self, t: float) -> Equation | None:
        """The Riccati equation at the objective t; None if the neighbours' errors have no price."""
        attenuation = self.scales.spec.attenuation
        now, then = (np.array(attenuation(s**2, 2)) for s in (t, self.base.t))
        R = self.R + np.diag(self.fed @ self.model.prices(*(1 - KEPT) * (now - then)))
        try:
            root = la.cholesky(R, lower=True)
        except la.LinAlgError:
            return None
        B, N = (la.solve_triangular(root, M.T, lower=True).T for M in (self.B, self.N))
        noise = (self.y @ self.model.r) ** 2 / ((1 - KEPT) * now[0])
        return Equation(self.A + B @ N.T, B @ B.T, self.Q + N @ N.T, self.C, noise)

    def point(self, L: Array, t: float) -> Candidate | None:
        """The whole network's gains and P, with the gains L for the region."""
        if not (equation := self.equation(t)) or (delta := equation.solution(L)) is None:
            return None
        L = self.x.T @ sp.csr_array(L / self.d[:, None]) @ self.y
        P = self.x.T @ sp.csr_array(delta * np.outer(self.d, self.d)) @ self.x
        return Candidate(tidy(self.base.L + L), tidy(self.base.P + P), max(t, self.base.t))


def _complement(M: Sparse, kept: Array) -> Array:
    """The Schur complement of the symmetric M onto these rows, in their order."""
    rest = np.setdiff1d(np.arange(M.shape[0]), kept)
    small, across = M[kept][:, kept].toarray(), M[rest][:, kept]
    if (met := np.unique(across.indices)).size:
        solve = splu(sp.csc_array(M[rest][:, rest])).solve
        small[np.ix_(met, met)] -= across[:, met].T @ solve(across[:, met].toarray())
    return np.asarray(small + small.T) / 2
