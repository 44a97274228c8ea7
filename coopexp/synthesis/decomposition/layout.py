"""Which estimators form a patch, which lie in its halo, and which patches may run together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.network.split import metis
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal
from coopexp.synthesis.problem import Problem

WIDEST = 3  # A halo stops growing before its region is this many times the size of a patch.


@dataclass(frozen=True, eq=False)
class Layout:
    """`patch` labels each estimator. A row of `regions` marks a patch with its halo.

    Regions of one `colour` do not overlap. Patches are numbered in the order of their colours.
    """

    patch: Array
    regions: Sparse
    colour: Array

    @classmethod
    def of(cls, problem: Problem, size: int, halo: int) -> Layout:
        """Patches of about `size` estimators, with halos that are `halo` links deep."""
        n, links = problem.network.partition.count, problem.multipliers
        graph = assemble(links.source, links.target, 1.0, (n, n))
        graph = sp.csr_array(graph + graph.T)
        patch = np.unique(metis(graph, -(-n // size)), return_inverse=True)[1]
        regions = assemble(patch, np.arange(n), 1.0, (patch.max() + 1, n))
        for depth in range(halo):
            wider = regions + regions @ graph
            # The first ring shares multipliers with the patch, so it cannot be left out.
            grows = (np.diff(wider.indptr) <= WIDEST * size) | (depth == 0)
            before, regions = regions.nnz, sp.csr_array(regions + diagonal(grows) @ wider).sign()
            if regions.nnz == before:
                break
        colour = _colours(sp.csr_array(regions @ regions.T))
        order = np.argsort(colour, kind="stable")
        return cls(np.argsort(order)[patch], regions[order].sorted_indices(), colour[order])

    def __len__(self) -> int:
        return len(self.colour)

    def members(self, p: int) -> Array:
        """The estimators of a patch, and those of its halo that an earlier colour did not solve."""
        region = _row(self.regions, p).astype(np.int64)
        return region[self.colour[self.patch[region]] >= self.colour[p]]

    def batches(self) -> list[range]:
        """The patches in batches of one colour, each at most as large as all before it.

        A batch starts from the level that the earlier ones needed. The batches do not depend on the
        workers, so neither does the design.
        """
        batches, start = [], 0
        for end in np.cumsum(np.bincount(self.colour)).tolist():
            while start < end:
                batches.append(range(start, min(end, start + max(start, 2))))
                start = batches[-1].stop
        return batches


def _colours(overlaps: Sparse) -> Array:
    """For each patch in turn, the first colour that none of those it overlaps has."""
    colour = np.full(overlaps.shape[0], -1)
    for p in range(len(colour)):
        taken = set(colour[_row(overlaps, p)].tolist())
        colour[p] = next(c for c in range(len(colour)) if c not in taken)
    return colour


def _row(M: Sparse, i: int) -> Array:
    return M.indices[M.indptr[i] : M.indptr[i + 1]]
