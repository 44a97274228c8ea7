"""A large sparse semidefinite constraint as many small ones.

A matrix with a chordal pattern is semidefinite exactly if it is a sum of semidefinite matrices on
the cliques of that pattern (Agler et al., 1988). Clarabel can find such a sum itself, but CVXPY
would first hand it all n² entries.
"""

from __future__ import annotations

import heapq
from typing import Any

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array, alike, assemble
from coopexp.synthesis.lmi.batched import Expr, flat, symmetric


def cliques(rows: Array, cols: Array, n: int, largest: int) -> list[Array] | None:
    """The maximal cliques after minimum-degree elimination, in tables of equal size.

    None if one would have more than `largest` vertices.
    """
    near: list[set[int]] = [set() for _ in range(n)]
    for i, j in zip(rows[rows != cols].tolist(), cols[rows != cols].tolist(), strict=True):
        near[i].add(j)
        near[j].add(i)
    queue, gone = [(len(others), v) for v, others in enumerate(near)], [False] * n
    heapq.heapify(queue)
    found, separators = [], set()
    while queue:
        degree, v = heapq.heappop(queue)
        if gone[v] or degree != len(near[v]):
            continue
        if degree >= largest:
            return None
        gone[v], clique = True, near[v] | {v}
        if frozenset(clique) not in separators:
            found.append(sorted(clique))
        separators.add(frozenset(near[v]))
        for u in near[v]:
            near[u] |= clique
            near[u] -= {u, v}
            heapq.heappush(queue, (len(near[u]), u))
    return [np.array([found[k] for k in same]) for same in alike(np.array(list(map(len, found))))]


def sum_of_cliques(tables: list[Array], rows: Array, cols: Array, values: Expr) -> list[Any]:
    """Constraints that make a symmetric matrix semidefinite, given its upper triangle's entries."""
    n = max(table.max() for table in tables) + 1
    parts = [symmetric(np.ones(table.shape)) for table in tables]
    pairs = [np.broadcast_arrays(table[:, :, None], table[:, None, :]) for table in tables]
    i, j = (np.concatenate([flat(pair[k]) for pair in pairs]) for k in range(2))
    upper = np.flatnonzero(i <= j)
    places, place = np.unique((i * n + j)[upper], return_inverse=True)
    total = assemble(place, upper, 1.0, (len(places), len(i))) @ cp.hstack(list(map(flat, parts)))
    given = np.searchsorted(places, rows * n + cols)
    spread = assemble(given, np.arange(len(rows)), 1.0, (len(places), len(rows)))
    return [total == spread @ values, *map(cp.PSD, parts)]
