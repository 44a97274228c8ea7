"""CVXPY expressions over stacks of small matrices. Axis 0 runs over the stack."""

from __future__ import annotations

from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array, assemble

Expr: TypeAlias = Any  # A CVXPY expression, or an array where nothing is unknown.


def outer(x: Array, y: Array) -> Array:
    """The outer product of each pair of rows."""
    return x[:, :, None] * y[:, None, :]


def unknown(size: Array) -> Expr:
    """An unknown with entries of about this size, and fixed at 0 where the size is 0."""
    free = np.flatnonzero(size)
    if not free.size:
        return np.zeros(size.shape)
    index = np.zeros(size.size, dtype=int)
    index[free] = np.arange(free.size)
    return pick(cp.Variable(free.size), index.reshape(size.shape), size)


def symmetric(size: Array) -> Expr:
    """A stack of unknown symmetric matrices with diagonals of about this size."""
    count, n = size.shape
    i, j = np.triu_indices(n)
    index = np.zeros((count, n, n), dtype=int)
    index[:, i, j] = index[:, j, i] = np.arange(count * len(i)).reshape(count, -1)
    return pick(cp.Variable(count * len(i)), index, outer(np.sqrt(size), np.sqrt(size)))


def pick(x: Expr, index: Array, factor: Any = 1.0) -> Expr:
    """`factor * x[index]` for a vector x, as one sparse product."""
    if index.size == 0:
        return np.zeros(index.shape)
    if not isinstance(x, cp.Expression):
        return factor * x[index]
    rows = np.arange(index.size).reshape(index.shape, order="F")
    return cp.reshape(assemble(rows, index, factor, (index.size, x.size)) @ x, index.shape, "F")


def flat(x: Expr) -> Expr:
    """All entries of x as a vector, axis 0 running fastest."""
    return cp.reshape(x, (x.size,), "F") if isinstance(x, cp.Expression) else x.ravel("F")


def diag(x: Expr) -> Expr:
    """The diagonal matrix of each row of x."""
    count, n = x.shape
    index = np.arange(count * n).reshape(count, n, order="F")
    return pick(flat(x), np.repeat(index[:, :, None], n, axis=2), np.eye(n))


def each(x: Expr, M: Array) -> Expr:
    """x_k M_k for each k, where x is one number or has one for each member of the stack."""
    if not isinstance(x, cp.Expression):
        return np.reshape(x, (-1,) + (1,) * (M.ndim - 1)) * M
    member = np.arange(len(M)) % x.size
    return pick(flat(x), np.broadcast_to(member.reshape((-1,) + (1,) * (M.ndim - 1)), M.shape), M)


def times(X: Expr, M: Array) -> Expr:
    """X_k M_k for each k; CVXPY's own product has no room for empty matrices."""
    return X @ M if X.size and M.any() else np.zeros((*X.shape[:2], M.shape[2]))


def beside(parts: list[Expr]) -> Expr:
    """The parts joined along their last axis. Empty ones are left out."""
    return _joined(parts, parts[0].ndim - 1)


def below(parts: list[Expr]) -> Expr:
    """Stacks of matrices, each below the one before."""
    return _joined(parts, 1)


def _joined(parts: list[Expr], axis: int) -> Expr:
    kept = [part for part in parts if part.size] or parts[:1]
    join = cp if any(isinstance(part, cp.Expression) for part in kept) else np
    return join.concatenate(kept, axis=axis) if len(kept) > 1 else kept[0]


def semidefinite(Q: Expr, Y: Expr | None, d: Expr | None, size: Array) -> Any:
    """The constraint [[sym Q, Y], [Yᵀ, diag(d)]] ⪰ 0, whose diagonal has about this size."""
    if Y is not None and d is not None and d.size:
        # CVXPY constrains the symmetric part, so the border need only be written once.
        lower = beside([np.zeros((*d.shape, Q.shape[2])), diag(d)])
        Q = below([beside([Q, 2 * Y]), lower])
    return cp.PSD(cp.multiply(outer(size**-0.5, size**-0.5), Q))


def value(x: Expr) -> Array:
    """The value of x after a solve."""
    return np.asarray(x.value if isinstance(x, cp.Expression) else x)
