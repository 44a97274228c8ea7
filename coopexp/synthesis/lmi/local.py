"""The LMI of one estimator, written once for a whole stack of them.

With G = P L, F = P K and X = P A − G C − F N:

    ⎡ X + Xᵀ + αP + W + Π   −G r    P B     [P a, F e] ⎤
    ⎢ ·                     −γ² I   0       0          ⎥ ⪯ 0
    ⎢ ·                     ·       −ω² I   0          ⎥
    ⎣ ·                     ·       ·       −diag(μ)   ⎦

μ holds a multiplier for each incoming link, and Π, on the diagonal, the sum of those that leave
each state. Added over all estimators, the link terms cancel and (★) remains. Under the plain
counting, an estimator that borrows a share of ω² has that disturbance among its links, and the
one that pays has the sum of those shares taken from its ω². With correlated noise, P B − G Dv
stands for P B, and the noise that sensors share has columns beside −G r.

In discrete time, A − I stands for A and 1 − e^(−αT) for α, and one more block row
[X, −G r, P B, P a, F e, −P] bounds the square of the error's step. Written in steps like this,
no digits cancel however fast the plant is sampled.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array, assemble
from coopexp.numerics.time import Time
from coopexp.synthesis.lmi.batched import (
    Expr,
    below,
    beside,
    diag,
    each,
    flat,
    outer,
    pick,
    semidefinite,
    symmetric,
    times,
    unknown,
    value,
)
from coopexp.synthesis.lmi.scaling import Share
from coopexp.synthesis.problem import Gains, Stack
from coopexp.synthesis.spec import Spec

LEAST_P = 1e-7  # Relative to its typical size. Smaller values drown in the solver's tolerance.
LEAST_T2 = 1e-6  # Likewise. γ = 0 would certify nothing.


@dataclass(frozen=True)
class Margin:
    """How much harder than asked the solved problem is, so that the answer survives rounding.

    `relative` enlarges α and W and shrinks γ², ω² and the gain limit. `absolute` is added to
    the scaled LMI's diagonal, which makes it strict where W is singular or negligible.
    """

    relative: float
    absolute: float


@dataclass(frozen=True, eq=False)
class Local:
    """The unknowns P, G and F of a stack, with its share of the problem, margin included.

    Without a gain limit the best G is γ² Cᵀ r⁻², and the best F has one entry in each column.
    The `lean` form takes them so, which shrinks the LMI and loses nothing. That holds in
    continuous time only, and without Dv.
    """

    stack: Stack
    lean: bool
    time: Time
    alpha: float
    W: Expr
    gamma2: Expr
    omega2: Expr
    P: Expr
    G: Expr
    F: Expr
    P_size: Array
    row_size: Array
    border_size: Array

    @classmethod
    def of(
        cls,
        stack: Stack,
        share: Share,
        spec: Spec,
        margin: Margin,
        t2: Expr,
        *,
        lean: bool,
        full_fusion: bool = False,
    ) -> Local:
        """New unknowns. `t2` is the objective's square: one for all, or one for each member."""
        s, more, time = stack, 1 + margin.relative, share.time
        lean, alpha = lean and share.lean, time.decay(more * spec.alpha)
        gamma2, omega2 = (x / more for x in spec.attenuation(t2, power=2))
        gamma_size, omega_size = spec.attenuation(share.t2, power=2)
        fusion_size = (s.e * share.mu[:, None, s.a.shape[2] :]).sum(axis=2)
        variance = (
            s.r**2 + np.sum(s.Dn**2, axis=2) + np.sum(s.Dv**2, axis=2) * (gamma_size / omega_size)
        )
        G_size = np.sqrt(outer(share.row, gamma_size / variance))
        F_size = np.sqrt(outer(share.row, fusion_size))
        if lean:
            G = each(gamma2, s.C.mT / s.r[:, None, :] ** 2)
            F = unknown(F_size if full_fusion else F_size * (s.N.mT != 0))
        else:
            most = (spec.kappa or np.inf) * np.sqrt(share.P * share.P.min(1, keepdims=True))
            G, F = (unknown(np.minimum(size, most[:, :, None])) for size in (G_size, F_size))
        W = more * share.W + margin.absolute * share.row[:, :, None] * np.eye(s.A.shape[1])
        noise = np.full((len(s), s.r.shape[1] + s.Dn.shape[2]), gamma_size)
        border = np.hstack([noise, np.full((len(s), s.B.shape[2]), omega_size), share.mu])
        P = symmetric(share.P)
        return cls(s, lean, time, alpha, W, gamma2, omega2, P, G, F, share.P, share.row, border)

    def lmi(self, mu: Expr, Pi: Expr) -> Any:
        """The inequality at the top of this file. `Pi` has what is paid at each port."""
        s, P, G, F = self.stack, self.P, self.G, self.F
        A, I = self.time.drift(s.A), np.eye(n := s.A.shape[1])
        omega2 = each(self.omega2, np.ones((len(s), s.B.shape[2])))
        if lent := Pi.shape[1] - n:
            omega2 = omega2 - beside([Pi[:, n:], np.zeros((len(s), s.B.shape[2] - lent))])
            Pi = Pi[:, :n]
        # 2X stands for X + Xᵀ, as only the symmetric part is constrained.
        Q = P @ (2 * A + self.alpha * I) - times(F, 2 * s.N) + self.W + diag(Pi)
        driven = times(P, np.dstack([s.B, s.a])) - times(G, np.dstack([s.Dv, s.Da]))
        border = [driven, times(F, s.e)]
        corner = [omega2, mu]
        border_size = self.border_size[:, s.r.shape[1] * self.lean :]
        if self.lean:
            Q -= times(G, s.C)  # −2 G C + G r² Gᵀ / γ², at the best G
        else:
            Q -= times(G, 2 * s.C)
            noise = np.dstack([s.r[:, :, None] * np.eye(s.r.shape[1]), s.Dn])
            border.insert(0, times(G, -noise))
            corner.insert(0, each(self.gamma2, np.ones(noise.shape[::2])))
        S, size = beside(border), self.row_size
        if self.time.period:
            X = times(P, A) - times(G, s.C) - times(F, s.N)
            Q = below([beside([Q, np.zeros(A.shape)]), beside([2 * X, -P])])
            S, size = below([S, S]), np.hstack([size, self.P_size])
        return semidefinite(-Q, S, beside(corner), np.hstack([size, border_size]))

    @property
    def has_gains(self) -> bool:
        """Whether these estimators have a sensor or a fusion link."""
        return bool(self.G.size or self.F.size)

    def above(self, p: Expr, size: Array | float = 1.0) -> Any:
        """P ⪰ p diag(size)."""
        floor = diag(np.broadcast_to(size, self.P_size.shape))
        return semidefinite(self.P - each(p, floor), None, None, self.P_size)

    def limits(self, kappa: float | None, margin: Margin) -> list[Any]:
        """P ≻ 0, with the gain limit if there is one."""
        if kappa is None or not self.has_gains:
            return [self.above(max(LEAST_P, margin.absolute), self.P_size)]
        return self.gain_limit(kappa / (1 + margin.relative))

    def modesty(self, margin: Margin, *, full_fusion: bool = False) -> tuple[Expr, list[Any]]:
        """A cost, with its constraints, that keeps P large and F small, and so the gains small."""
        if not self.has_gains:
            return 0, self.limits(None, margin)
        p = cp.Variable(len(self.stack))
        cost = cp.sum(cp.inv_pos(p))
        if self.F.size:
            F = cp.multiply(self.F, 1 / self.row_size[:, :, None])
            cost += cp.norm1(flat(cp.sum(F, axis=1) if self.lean and not full_fusion else F))
        return cost, [self.above(p, self.P_size), p <= 1]

    def gain_limit(self, kappa: float) -> list[Any]:
        """P ⪰ p I and [[P, [G F]/κ], [·, p I]] ⪰ 0, which imply ‖[L K]‖₂ ≤ κ."""
        p_size = self.P_size.min(axis=1)
        p, gains = unknown(p_size), beside([self.G, self.F]) / kappa
        ones = np.ones(gains.shape[::2])
        size = np.hstack([self.P_size, each(p_size, ones)])
        return [self.above(p), semidefinite(self.P, gains, each(p, ones), size)]

    def lean_gain_bound(self) -> Expr:
        """An upper bound on ‖[G F]‖₂ in the lean form, for each member."""
        s = self.stack
        bound = each(self.gamma2, np.linalg.norm(s.C / s.r[:, :, None] ** 2, 2, axis=(1, 2)))
        return bound + cp.max(cp.abs(cp.sum(self.F, axis=1)), axis=1) if self.F.size else bound

    def known(self, gains: Gains) -> Local:
        """These values in place of the unknowns, to put into `lmi`."""
        G, F = gains.P @ gains.L, gains.P @ gains.K
        return replace(self, lean=False, P=gains.P, G=G, F=F)

    def solution(self) -> Gains:
        """P, L = P⁻¹G and K = P⁻¹F, after a solve."""
        P = value(self.P)
        root = np.sqrt(self.P_size)[:, :, None]
        inverse = np.linalg.pinv(P / (root * root.mT), rcond=1e-300, hermitian=True)
        L, K = (inverse @ (value(M) / root) / root for M in (self.G, self.F))
        return Gains(self.stack.slots, self.stack.sensors, self.stack.fused, P, L, K)


def paid(stacks: list[Stack], port: Array, mu: Expr) -> list[Expr]:
    """For each stack, the sum of the multipliers at each of its ports. Each μ has its `port`."""
    own = np.sort(np.concatenate([s.ports.ravel() for s in stacks]))
    sent = np.flatnonzero(np.isin(port, own))
    total = assemble(np.searchsorted(own, port[sent]), sent, 1.0, (len(own), mu.size))
    Pi = total @ mu if sent.size else np.zeros(len(own))
    return [pick(Pi, np.searchsorted(own, s.ports)) for s in stacks]


def objective(spec: Spec, size: float) -> tuple[Expr, list[Any]]:
    """t², as an unknown of about this size unless γ and ω are given, and its constraints."""
    if spec.objective == "feasible":
        return 1.0, []
    scaled = cp.Variable()
    return size * scaled, [scaled >= LEAST_T2]


def limits(unknowns: list[Local], spec: Spec, margin: Margin) -> list[Any]:
    """Every stack's `limits`."""
    return [c for u in unknowns for c in u.limits(spec.kappa, margin)]


def modesty(unknowns: list[Local], margin: Margin, **form: bool) -> tuple[Expr, list[Any]]:
    """The sum of every stack's `modesty`, with all their constraints."""
    costs, constraints = zip(*(u.modesty(margin, **form) for u in unknowns), strict=True)
    return sum(costs), [c for several in constraints for c in several]


def relaxation(unknowns: list[Local], spec: Spec) -> tuple[Expr, list[Local]]:
    """An unknown share of each member's weight, and the stacks with that share dropped."""
    drops, relaxed = [], []
    for u in unknowns:
        drops.append(drop := cp.Variable(len(u.stack), nonneg=True))
        # If γ and ω may both grow, any weight will do, so take the best scaled one.
        best = u.row_size[:, :, None] * np.eye(u.row_size.shape[1])
        relaxed.append(replace(u, W=each(1 - drop, best if spec.objective == "level" else u.W)))
    return cp.hstack(drops), relaxed
