"""Array types and the few sparse operations that SciPy lacks."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import matrix_balance

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sp.csr_array

CANCELLED = 1e-13  # What rounding can leave of a sum of some hundred terms, as a share of them.


def tidy(matrix: Any) -> Sparse:
    """A float CSR copy with sorted indices, and no duplicate or zero entries."""
    result = sp.csr_array(matrix.astype(float), copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def assemble(rows: Any, cols: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from entries that broadcast together. Repeated entries add up."""
    i, j, v = (part.ravel() for part in np.broadcast_arrays(rows, cols, values))
    return tidy(sp.coo_array((v.astype(float), (i.astype(int), j.astype(int))), shape=shape))


def entries(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Rows, columns and values of the stored entries. The indices are 64-bit, safe to multiply."""
    coo = sp.coo_array(matrix)
    return coo.row.astype(np.int64), coo.col.astype(np.int64), coo.data


def diagonal(values: Any) -> Sparse:
    """The sparse diagonal matrix of `values`."""
    index = np.arange(len(values))
    return assemble(index, index, values, (len(values), len(values)))


def significant(difference: Sparse, terms: Sparse) -> Sparse:
    """A difference without the entries that are only the rounding of `terms`, the sizes in it."""
    return tidy(difference.multiply(abs(difference) > CANCELLED * terms))


def blocks(matrix: Sparse, rows: Array, cols: Array) -> Array:
    """The dense blocks `matrix[rows[k]][:, cols[k]]` for every k, in one lookup."""
    i, j = np.broadcast_arrays(rows[:, :, None], cols[:, None, :])
    if i.size == 0:
        return np.zeros(i.shape)
    return np.asarray(matrix[i.ravel(), j.ravel()]).reshape(i.shape)


def from_blocks(parts: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> Sparse:
    """The inverse of `blocks`, for several stacks of (rows, cols, values)."""
    spread = [np.broadcast_arrays(i[:, :, None], j[:, None, :], v) for i, j, v in parts]
    rows, cols, values = (np.concatenate([s[k].ravel() for s in spread]) for k in range(3))
    return assemble(rows, cols, values, shape)


class Groups:
    """The items 0, 1, ... sorted into `count` groups by their labels.

    >>> Groups(np.array([1, 0, 1]), 2).of(1).tolist()
    [0, 2]
    """

    def __init__(self, labels: Array, count: int) -> None:
        self.items = np.argsort(labels, kind="stable")
        self.sizes = np.bincount(labels, minlength=count)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])

    def of(self, group: int) -> Array:
        """The items of one group."""
        return self.items[self.starts[group] : self.starts[group + 1]]

    def table(self, groups: Array) -> Array:
        """The items of equally large groups, one row for each."""
        return self.items[self.starts[groups][:, None] + np.arange(self.sizes[groups[0]])]

    def pairs(self, groups: Array) -> tuple[Array, Array]:
        """Every (position in `groups`, item of that group)."""
        sizes = self.sizes[groups]
        position = np.repeat(np.arange(len(groups)), sizes)
        within = np.arange(len(position)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return position, self.items[self.starts[groups][position] + within]


def balancing(A: Array) -> Array:
    """Powers of two d for which diag(d)⁻¹ A diag(d) has rows and columns of like size."""
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers on the side.
        return matrix_balance(A, permute=False, separate=True)[1][0]  # type: ignore[no-any-return]


def alike(*columns: Array) -> list[Array]:
    """Split the indices 0, 1, ... into sets on which every column is constant."""
    labels = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        labels = np.unique(labels * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    groups = Groups(labels, 0)
    return [groups.of(label) for label in range(len(groups.sizes))]
