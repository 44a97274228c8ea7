"""A worker's share: the local LMIs of a patch and its halo.

A link that leaves them has a fixed multiplier if its other end is solved, and else is left out.
With every such link left out, the least t² is a lower bound for the whole network.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.lmi.batched import Expr, each, pick, unknown, value
from coopexp.synthesis.lmi.local import Local, Margin, limits, modesty, objective, paid, relaxation
from coopexp.synthesis.lmi.scaling import Share
from coopexp.synthesis.lmi.solvers import Compiled, Status
from coopexp.synthesis.problem import Gains, Stack
from coopexp.synthesis.spec import Spec

Stacked = TypeVar("Stacked", Stack, Gains)

MODESTY = 0.01  # Under so light a cost, the solver gets inside the cones before it nears them.
SPARE = Margin(2e-5, 2e-10)
# Clarabel's settings. A point counts only if it `holds`, so they need not be tight.
FAIR = {"tol_feas": 1e-7, "tol_gap_abs": 1e-4, "tol_gap_rel": 1e-4, "max_iter": 60}
ROUGH = {"tol_feas": 1e-3, "tol_gap_abs": 0.03, "tol_gap_rel": 0.03, "max_iter": 25}
ROUGH |= {"iterative_refinement_enable": False}


@dataclass(frozen=True, eq=False)
class Iterate:
    """What one solve gave: gains by stack and multipliers by link, if the solver had any."""

    status: Status
    t2: float = np.nan
    gains: Sequence[Gains] = ()
    mu: Any = None


@dataclass(frozen=True, eq=False)
class Patch:
    """Stacks of estimators, and `links`, the sorted indices of all that they send or receive.

    `own` marks the members of each stack that are not of the halo. For each link, `sources` has
    the port that it leaves, `size` its typical multiplier, `inner` whether both its ends are here,
    and `decided` whether this patch fixes it. `fixed` has its multiplier over `unit`, or NaN.
    """

    spec: Spec
    stacks: list[Stack]
    shares: list[Share]
    own: list[Array]
    links: Array
    sources: Array
    size: Array
    inner: Array
    decided: Array
    fixed: Array

    def __len__(self) -> int:
        return sum(map(len, self.stacks))

    def relaxed(self) -> Patch:
        """This patch with every outer link left out."""
        return replace(self, fixed=np.full(len(self.links), np.nan))

    def at(self, t2: float) -> Patch:
        """This patch, scaled for another t²."""
        f = unit(self.spec, t2 / self.shares[0].t2)
        shares = [replace(s, P=f * s.P, row=f * s.row, mu=f * s.mu, t2=t2) for s in self.shares]
        return replace(self, shares=shares, size=f * self.size)

    def resized(self, point: Iterate) -> Patch:
        """This patch, scaled after a point."""
        if not point.gains:
            return self
        near = self.at(float(np.clip(point.t2 / self.shares[0].t2, 1e-6, 1e9)) * self.shares[0].t2)
        size = np.clip(point.mu, 1e-3 * near.size, 1e3 * near.size)
        shares = []
        for stack, share, gains in zip(self.stacks, near.shares, point.gains, strict=True):
            P = np.clip(gains.P.diagonal(0, 1, 2), 1e-3 * share.P, 1e9 * share.P)
            row = np.maximum(share.row * P / share.P, share.W.diagonal(0, 1, 2))
            shares.append(replace(share, P=P, row=row, mu=size[self._where(stack.links)]))
        return replace(self, shares=shares, size=size)

    def holds(self, point: Iterate) -> bool:
        """Whether a point meets the gain limit, and the LMIs with room for rounding."""
        if not (point.gains and all(_definite(g.P) for g in point.gains)):
            return False
        if not largest_gain(point.gains) <= (self.spec.kappa or np.finfo(float).max):
            return False
        pairs = zip(self._unknowns(point.t2, SPARE), point.gains, strict=True)
        known = [u.known(g) for u, g in pairs]
        return all(_definite(value(lmi.expr)) for lmi in self._lmis(known, point.mu))

    def least(self, margin: Margin) -> Iterate:
        """Minimise the objective."""
        t2, bounds = objective(self.spec, self.shares[0].t2)
        unknowns = self._unknowns(t2, margin)
        bounds += limits(unknowns, self.spec, margin)
        return self._solve(t2 / self.shares[0].t2, unknowns, bounds, t2, FAIR)

    def fit(self, t2: float, margin: Margin, accuracy: Mapping[str, Any]) -> Iterate:
        """Any solution at this t², or one with modest gains if the specification asks.

        An interior-point solver that is stopped early ends well inside the feasible set. That
        leaves room on both sides of each border.
        """
        unknowns = self._unknowns(t2, margin)
        if self.spec.gain_limit != "auto":
            return self._solve(0.0, unknowns, limits(unknowns, self.spec, margin), t2, accuracy)
        cost, bounds = modesty(unknowns, margin)
        return self._solve(MODESTY * cost / len(self), unknowns, bounds, t2, accuracy)

    def shortfall(self, margin: Margin) -> Array | None:
        """The share of its weight that each member must drop, as in `Program.shortfall`."""
        t2, bounds = objective(self.spec, self.shares[0].t2)
        drops, unknowns = relaxation(self._unknowns(t2, margin), self.spec)
        bounds += limits(unknowns, self.spec, margin)
        point = self._solve(cp.sum(drops), unknowns, bounds, t2, {})
        return value(drops) if point.status.converged else None

    @property
    def _heard(self) -> Array:
        return self.inner | np.isfinite(self.fixed)

    def _where(self, links: Array) -> Array:
        return np.searchsorted(self.links, links)

    def _unknowns(self, t2: Expr, margin: Margin) -> list[Local]:
        """A link that is left out keeps its place in the LMI, with a column of zeros."""
        heard, unknowns = self._heard, []
        for s, share in zip(self.stacks, self.shares, strict=True):
            coupling, fusion = np.split(heard[self._where(s.links)][:, None], [s.a.shape[2]], 2)
            whole = Local.of(s, share, self.spec, margin, t2, lean=not self.spec.kappa)
            cut = replace(s, a=s.a * coupling, Da=s.Da * coupling, e=s.e * fusion)
            unknowns.append(replace(whole, stack=cut))
        return unknowns

    def _lmis(self, unknowns: list[Local], mu: Expr) -> list[Any]:
        sums = paid(self.stacks, np.where(self._heard, self.sources, -1), mu)
        return [
            u.lmi(pick(mu, self._where(u.stack.links)), Pi)
            for u, Pi in zip(unknowns, sums, strict=True)
        ]

    def _solve(
        self, cost: Expr, unknowns: list[Local], bounds: list[Any], t2: Expr, accuracy: Any
    ) -> Iterate:
        given, solver = np.isfinite(self.fixed), self.spec.solver
        mu = unknown(self.size * self.inner) + self.size * ~self._heard
        if given.any():
            mu = mu + each(unit(self.spec, t2), np.where(given, self.fixed, 0.0))
        if solver.name.upper() == "CLARABEL":
            solver = replace(solver, options={**solver.options, **accuracy})
        status = Compiled(cost, self._lmis(unknowns, mu) + bounds, solver).solve()
        if not (status.has_values and value(t2) > 0):
            return Iterate(status)
        with np.errstate(all="ignore"):
            return Iterate(status, float(value(t2)), [u.solution() for u in unknowns], value(mu))


def unit(spec: Spec, t2: Expr) -> Expr:
    """What P and μ grow with. If γ and ω both grow with t, a solution can be scaled up to any t."""
    return t2 if spec.objective == "level" else 1.0


def rows(stacked: Stacked, index: Array) -> Stacked:
    """Some members of a stack, or their gains."""
    return replace(stacked, **{f.name: getattr(stacked, f.name)[index] for f in fields(stacked)})


def largest_gain(gains: Sequence[Gains]) -> float:
    """The largest ‖[L K]‖₂."""
    stacks = [M for g in gains if (M := np.dstack([g.L, g.K])).size]
    if not all(np.isfinite(M).all() for M in stacks):
        return np.inf
    return max((float(np.linalg.norm(M, 2, axis=(1, 2)).max()) for M in stacks), default=0.0)


def _definite(M: Array) -> bool:
    """Whether the symmetric part of each matrix in a stack is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(M + M.mT)).all())
    except np.linalg.LinAlgError:
        return False
