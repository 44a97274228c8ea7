"""A full P for gains that came from no LMI, from the bounded-real Riccati equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from coopexp.analysis.certificate import check
from coopexp.analysis.design import Certificate, Design
from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.bisection import bisect
from coopexp.numerics.norms import peak
from coopexp.numerics.riccati import riccati
from coopexp.synthesis.problem import Problem

STRETCHES = (1.0004, 1.003, 1.02, 1.2)  # Of the least objective, to leave room for rounding.


def certified(problem: Problem, L: Sparse, K: Sparse) -> Design | None:
    """These gains with about the least objective that passes the check; None if none does."""
    spec, bare = problem.spec, problem.design(L, K, None)
    system, W = bare.error_system, problem.W.toarray()
    A = system.A.toarray() + spec.alpha / 2 * np.eye(len(W))

    def inputs(t: float) -> Array:
        return system.inputs(*spec.attenuation(t)).toarray()

    def norm(t: float) -> float:
        return peak(A, inputs(t), W, tolerance=1e-5).gain

    if not np.isfinite(least := norm(1.0)):
        return None
    if spec.objective in ("gamma", "omega"):
        if (bracket := bisect(lambda t: norm(t) < 0.9998, 1.0, factor=2)) is None:
            return None
        least = bracket[1]
    for stretch in STRETCHES[: 1 if spec.objective == "feasible" else None]:
        t = 1.0 if spec.objective == "feasible" else max(least, 1e-6) * stretch
        if (room := 1 - norm(t) ** 2) <= 0:
            continue
        for P in _candidates(A, inputs(t), W, min(room, 0.5)):
            design = replace(bare, certificate=Certificate(tidy(P), *spec.attenuation(t)))
            if check(design):
                return design
    return None


def _candidates(A: Array, B: Array, W: Array, room: float) -> list[Array]:
    """Solutions of AᵀP + PA + P B Bᵀ P + W + margin = 0, with the margin that `room` allows.

    The margin is diagonal and follows the size of each state's own terms, whatever its unit.
    """
    gram = B @ B.T * (1 + room / 4)
    if (P := riccati(A.T, W * (1 + room / 4), -gram)) is None:
        return []
    size = abs(np.diag(P)) * (abs(la.eigvals(A)).min() + abs(np.diag(A))) + np.diag(W)
    margin = np.diag(np.maximum(size, 1e-9 * size.max()))
    margin *= room / 8 / max(peak(A, B, margin, tolerance=1e-2).gain ** 2, room / 8)
    strict = riccati(A.T, W * (1 + room / 4) + margin, -gram)
    return [P] if strict is None else [strict, P]
