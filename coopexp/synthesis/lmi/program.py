"""The semidefinite programs that the LMI methods solve.

The methods differ only in how they couple the estimators. Each gives a `Coupling`: a function
from the unknowns to the constraints that imply (★). Objectives and gain limits are added here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from coopexp.analysis.design import Design
from coopexp.numerics.arrays import Array
from coopexp.synthesis.lmi.batched import Expr, unknown, value
from coopexp.synthesis.lmi.local import Local, Margin, limits, modesty, objective, relaxation
from coopexp.synthesis.lmi.scaling import Share, Sizes, allows_lean
from coopexp.synthesis.lmi.solvers import Compiled, Status
from coopexp.synthesis.problem import Problem, Stack
from coopexp.synthesis.spec import Solver

Coupling: TypeAlias = Callable[[Problem, Sizes, list[Local]], list[Any]]

LEAN_LOSS = 0.002  # The share of the objective that the lean form may give up under a gain limit.
LEAN_ORDER = 8  # From this order on, the lean LMI saves more than a wasted attempt costs.


@dataclass(frozen=True, eq=False)
class Answer:
    """What one solve gave. The design is not yet checked."""

    status: Status
    message: str
    design: Design | None = None
    t2: float = np.nan

    @property
    def diagonal(self) -> Array:
        """The diagonal of P."""
        assert self.design is not None and self.design.certificate is not None
        return self.design.certificate.P.diagonal()

    def resize(self, program: Program) -> Program:
        """The program, scaled after this answer."""
        if self.design is None:
            return program
        return replace(
            program, sizes=program.sizes.updated(program.problem, self.diagonal, self.t2)
        )


@dataclass(frozen=True, eq=False)
class Program:
    """A problem with a coupling, a scaling and a margin.

    `full_fusion` keeps all of F in the lean form, for a coupling that can make use of it.
    """

    problem: Problem
    stacks: list[Stack]
    coupling: Coupling
    sizes: Sizes
    margin: Margin
    effort: int = 0
    full_fusion: bool = False

    def least(self) -> Answer:
        """Minimise the objective, under the gain limit if it is a number."""
        spec, network = self.problem.spec, self.problem.network
        lossless = not (self.full_fusion and network.links.fusion.any())
        lossless &= allows_lean(network.plant)
        if spec.kappa and lossless and network.partition.orders.max() >= LEAN_ORDER:
            answer, loss = self._least_lean(spec.kappa)
            if answer.status is Status.SOLVED and loss <= LEAN_LOSS:
                return answer
        t2, bounds = objective(spec, self.sizes.t2)
        unknowns = self._unknowns(t2, lean=spec.kappa is None)
        bounds += limits(unknowns, spec, self.margin)
        return self._solve(t2 / self.sizes.t2, unknowns, bounds, t2)

    def _least_lean(self, kappa: float) -> tuple[Answer, float]:
        """Keep the lean G and F, and meet the gain limit by P ⪰ ‖[G F]‖/κ alone.

        That implies the usual constraint. Its dual variable bounds what it costs against no
        limit at all, and so against the usual one; the bound is returned, relative to t.
        """
        t2, constraints = objective(self.problem.spec, self.sizes.t2)
        unknowns, floors = self._unknowns(t2, lean=True), []
        for u in unknowns:
            if u.has_gains:
                p_size = u.P_size.min(axis=1)
                p, bound = unknown(p_size), u.lean_gain_bound() * (1 + self.margin.relative) / kappa
                constraints += [u.above(p), cp.multiply(1 / p_size, p - bound) >= 0]
                floors.append((constraints[-1], p / p_size))
            else:
                constraints += u.limits(None, self.margin)
        answer = self._solve(t2 / self.sizes.t2, unknowns, constraints, t2)
        if answer.status is not Status.SOLVED:
            return answer, np.inf
        cost = sum(np.sum(floor.dual_value * p.value) for floor, p in floors)
        return answer, cost * self.sizes.t2 / answer.t2 / 2

    def modest(self, t2: float) -> Answer:
        """At a given objective, keep P away from singular, and so the gains P⁻¹[G F] small."""
        unknowns = self._unknowns(t2, lean=True)
        cost, constraints = modesty(unknowns, self.margin, full_fusion=self.full_fusion)
        return self._solve(cost / self.problem.network.partition.count, unknowns, constraints, t2)

    def shortfall(self) -> tuple[Answer, Array | None]:
        """The least share of its weight that each estimator must drop for a solution to exist.

        This program is always feasible, so it tells an infeasible problem from a failed solve
        without the solver's word for it, and it shows which estimators block. It is solved at
        Clarabel's default accuracy, as a loose solve would call anything infeasible.
        """
        spec = self.problem.spec
        t2, bounds = objective(spec, self.sizes.t2)
        drops, unknowns = relaxation(self._unknowns(t2, lean=spec.kappa is None), spec)
        bounds += limits(unknowns, spec, self.margin)
        answer = self._solve(cp.sum(drops), unknowns, bounds, t2, Solver())
        members = np.concatenate([stack.members for stack in self.stacks])
        return answer, value(drops)[np.argsort(members)] if answer.status.converged else None

    def _unknowns(self, t2: Expr, *, lean: bool) -> list[Local]:
        problem = self.problem
        return [
            Local.of(
                s,
                Share.of(s, problem, self.sizes),
                problem.spec,
                self.margin,
                t2,
                lean=lean,
                full_fusion=self.full_fusion,
            )
            for s in self.stacks
        ]

    def _solve(
        self,
        cost: Expr,
        unknowns: list[Local],
        constraints: list[Any],
        t2: Expr,
        solver: Solver | None = None,
    ) -> Answer:
        coupled = self.coupling(self.problem, self.sizes, unknowns)
        compiled = Compiled(cost, coupled + constraints, solver or self.problem.spec.solver)
        status = compiled.solve(self.effort)
        if not status.has_values:
            return Answer(status, compiled.message)
        if not value(t2) > 0:
            return Answer(Status.EMPTY, compiled.message)
        with np.errstate(all="ignore"):
            design = self.problem.assembled([u.solution() for u in unknowns], float(value(t2)))
        return Answer(status, compiled.message, design, float(value(t2)))
