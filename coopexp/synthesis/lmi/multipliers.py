"""The local LMIs with every link's multiplier μ as an unknown: convex, with nothing to tune."""

from __future__ import annotations

from typing import Any

from coopexp.analysis.design import Design
from coopexp.synthesis.lmi.batched import Expr, pick, unknown
from coopexp.synthesis.lmi.local import Local, paid
from coopexp.synthesis.lmi.scaling import Sizes
from coopexp.synthesis.lmi.search import search
from coopexp.synthesis.problem import Problem


def solve(problem: Problem) -> Design:
    """The best design that the local LMIs allow."""
    return search(problem, Free())


class Free:
    """The local LMIs, joined by free multipliers. `mu` has those of the latest program."""

    def __call__(self, problem: Problem, sizes: Sizes, unknowns: list[Local]) -> list[Any]:
        self.mu = unknown(sizes.mu)
        return local_lmis(problem, unknowns, self.mu)


def local_lmis(problem: Problem, unknowns: list[Local], mu: Expr) -> list[Any]:
    """Every estimator's LMI. Each μ stands in its receiver's corner and in its sender's Π."""
    sums = paid([u.stack for u in unknowns], problem.multipliers.port, mu)
    return [u.lmi(pick(mu, u.stack.links), Pi) for u, Pi in zip(unknowns, sums, strict=True)]
