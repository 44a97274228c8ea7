"""(★) itself as one sparse LMI in a block-diagonal P, with G = P L and F = P K:

    ⎡ X + Xᵀ + αP + W   P B − G Dv    −G r  ⎤
    ⎢ ·                 −ω² diag(c)   0     ⎥ ⪯ 0,     X = P A − G C − F N
    ⎣ ·                 ·             −γ² I ⎦

No link needs a multiplier, so it is never worse than the local LMIs.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import InputError, Remedy
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, entries
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.size import gigabytes, require_memory
from coopexp.synthesis.lmi.batched import Expr, flat
from coopexp.synthesis.lmi.chordal import cliques, sum_of_cliques
from coopexp.synthesis.lmi.local import Local
from coopexp.synthesis.lmi.scaling import Sizes
from coopexp.synthesis.lmi.search import search
from coopexp.synthesis.problem import Problem

MAX_CLIQUE = 120
REMEDY = Remedy(METHOD("multipliers"), effect="keeps the LMIs local")


def solve(problem: Problem) -> Design:
    """The best design with a block-diagonal P."""
    return search(problem, coupling, full_fusion=True)


def coupling(problem: Problem, sizes: Sizes, unknowns: list[Local]) -> list[Any]:
    """The inequality at the top of this file. Its symmetric part is what counts."""
    w, first = problem.wiring, unknowns[0]
    n, p = w.B.shape[0], 0 if first.lean else len(w.r)
    gamma2, omega2 = problem.spec.attenuation(sizes.t2, power=2)
    counts = np.r_[w.c, np.ones(p)]
    noisy = np.r_[problem.network.plant.shared_noise, np.ones(p, bool)]
    matrix = _Sum(np.r_[sizes.row, np.where(noisy, gamma2, omega2) * counts])
    I = diagonal(np.ones(n))

    after_P = sp.hstack([2 * w.A + first.alpha * I, 2 * w.B], "csr")
    # The lean G is the best one, at which −2 G C + G r² Gᵀ / γ² is −G C.
    noise = [-2 * w.Dv, -2 * diagonal(w.r)]
    after_G = -w.C if first.lean else sp.hstack([-2 * w.C, *noise], "csr")
    for u in unknowns:
        s = u.stack
        matrix.add(u.P, s.slots, s.slots, after_P)
        matrix.add(u.G, s.slots, s.sensors, after_G)
        matrix.add(u.F, s.slots, s.fused, -2 * w.N)
        matrix.add(u.W, s.slots, s.slots, I)
    for square, which in ((first.omega2, ~noisy), (first.gamma2, noisy)):
        index = n + np.flatnonzero(which)
        matrix.terms(cp.reshape(square, (1,), "F"), index, index, 0 * index, -counts[which])
    return matrix.negative_semidefinite()


class _Sum:
    """A sparse matrix as a sum of terms in unknowns. `size` is that of its diagonal."""

    def __init__(self, size: Array) -> None:
        self.size = size
        self.vectors: list[Expr] = []
        self.parts: list[tuple[Array, Array, Array, Array]] = []

    def add(self, X: Expr, rows: Array, cols: Array, M: Sparse) -> None:
        """Add X M, where the stack X has its blocks at these rows and columns."""
        if X.size:
            i, inner = (flat(x) for x in np.broadcast_arrays(rows[:, :, None], cols[:, None, :]))
            k, j, factor = entries(M[inner])
            self.terms(flat(X), i[k], j, k, factor)

    def terms(self, x: Expr, i: Array, j: Array, k: Array, factor: Array) -> None:
        """Add factor · x[k] at (i, j)."""
        self.parts.append((i, j, k + sum(v.size for v in self.vectors), factor))
        self.vectors.append(x)

    def negative_semidefinite(self) -> list[Any]:
        """The constraints on its symmetric part, scaled to a unit diagonal."""
        i, j, k, factor = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        n, x = len(self.size), cp.hstack(self.vectors)
        factor = -factor * np.where(i == j, 1, 0.5) / np.sqrt(self.size[i] * self.size[j])
        places, place = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True)
        rows, cols = np.divmod(places, n)
        if (tables := cliques(rows, cols, n, MAX_CLIQUE)) is None:
            raise InputError(
                f"The joint LMI ties more than {MAX_CLIQUE} rows into one dense block, which is "
                f"too large to solve: the network has too many loops.",
                remedies=[REMEDY],
            )
        sides = np.concatenate([np.full(len(t), t.shape[1]) for t in tables])
        require_memory("The joint LMI", gigabytes(sides), REMEDY)
        return sum_of_cliques(
            tables, rows, cols, assemble(place, k, factor, (len(rows), x.size)) @ x
        )
