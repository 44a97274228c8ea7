"""A sparse matrix inequality as small cones, one for each estimator and each pair that meets."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array, Groups, Sparse, assemble, diagonal, entries

ONE = 0  # The unknown that stands for the constant 1.


class Form:
    """A sum of terms factor · x[unknown] · z[i] z[j]: a quadratic form in z, linear in x."""

    def __init__(self) -> None:
        self.parts: list[list[Array]] = []
        self.unknowns = 1

    def new(self, count: int) -> Array:
        """The numbers of new unknowns."""
        self.unknowns += count
        return np.arange(self.unknowns - count, self.unknowns)

    def add(self, i: Any, j: Any, unknown: Any, factor: Any) -> None:
        """Add terms, whose arguments broadcast together."""
        self.parts.append([a.ravel() for a in np.broadcast_arrays(i, j, unknown, factor)])

    def terms(self) -> tuple[Array, ...]:
        """i, j, the unknown and the factor of every term that is not zero."""
        i, j, unknown, factor = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        return tuple(a[factor != 0] for a in (i, j, unknown, factor))


class Cones:
    """Small semidefinite cones whose sum is a form, so that the form is semidefinite too.

    Each z[i] has an `owner`. Each owner has a cone, and so has each pair of owners, with the rows
    that meet across it. A pair's diagonal blocks are new unknowns, taken from its owners' cones.
    On a tree of owners this loses nothing.

    `size` is that of the form's diagonal, and `share[i, k]` the part of it that is expected in the
    cone with owner k. The solver sees `x`; the form's unknowns are `unit` times that.
    """

    def __init__(self, form: Form, owner: Array, size: Array, share: Sparse) -> None:
        i, j, unknown, factor = form.terms()
        n, count = len(owner), owner.max() + 1
        low, high = np.minimum(owner[i], owner[j]), np.maximum(owner[i], owner[j])
        # An owner's own cone is the pair (k, k).
        pairs, cone = np.unique(np.r_[owner * (count + 1), low * count + high], return_inverse=True)
        home, cone = cone[:n], cone[n:]
        members = np.unique(np.r_[home * n + np.arange(n), cone * n + i, cone * n + j])
        of_member, row = np.divmod(members, n)
        within = Groups(of_member, len(pairs))
        self.sides = within.sizes
        self.starts = np.r_[0, np.cumsum(self.sides**2)]

        other = np.add(*np.divmod(pairs[of_member], count)) - owner[row]
        part = np.asarray(share[row, other]).ravel()
        scale = (size[row] * np.where(part > 0, part, 1)) ** -0.5
        parts = []

        def put(cone: Array, i: Array, j: Array, unknown: Array, factor: Any) -> None:
            a, b = (np.searchsorted(members, cone * n + k) for k in (i, j))
            value = factor * scale[a] * scale[b] / 2
            a, b = a - within.starts[cone], b - within.starts[cone]
            for place in (a * self.sides[cone] + b, b * self.sides[cone] + a):
                parts.append((self.starts[cone] + place, unknown, value))

        put(cone, i, j, unknown, factor)
        shared = np.flatnonzero(of_member != home[row])
        a, b = within.pairs(of_member[shared])
        a = shared[a]
        kept = (a <= b) & (owner[row[a]] == owner[row[b]])
        a, b = a[kept], b[kept]
        slack = form.new(len(a))
        put(of_member[a], row[a], row[b], slack, 1.0)
        put(home[row[a]], row[a], row[b], slack, -1.0)

        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        M = assemble(rows, columns, values, (self.starts[-1], form.unknowns))
        largest = np.zeros(form.unknowns)
        np.maximum.at(largest, entries(M)[1], abs(M.data))
        largest[ONE] = 1
        self.unit = 1 / np.where(largest > 0, largest, 1)
        self.M = M @ diagonal(self.unit)
        self.x = cp.Variable(form.unknowns - 1)

    def constraints(self) -> list[Any]:
        """One stack of cones for each side."""
        found = []
        for side in np.unique(self.sides).tolist():
            rows = self.starts[:-1][self.sides == side, None] + np.arange(side * side)
            M = self.M[rows.ravel()]
            flat = M[:, 1:] @ self.x + M[:, [ONE]].toarray().ravel()
            stack = cp.reshape(flat, (len(rows), side, side), order="C")
            found.append(cp.PSD(stack) if side > 1 else flat >= 0)
        return found

    def unknown(self, numbers: Array, size: Any = 1.0) -> Any:
        """These unknowns of the form, over their size, as an expression."""
        return cp.multiply(self.unit[numbers] / size, self.x[numbers - 1])

    def values(self) -> Array:
        """The form's unknowns, after a solve."""
        return self.unit * np.r_[1.0, self.x.value]
