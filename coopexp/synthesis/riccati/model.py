"""A quadratic model of the cost near a gain: its Newton step, and what each link is worth.

`heard[k, j]` says whether estimator k has a gain for sensor j. Where it has none, that block of L
is zero. The other blocks of a column make up for one that is dropped, as far as the metric allows.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, Groups, alike

RIDGE = 1e-11
BATCHES = 6
REMEMBERED = 2e7  # Entries of inverses.


@dataclass(frozen=True, eq=False)
class Layout:
    """The estimator that owns each state, and for each sensor the one that reads it."""

    owner: Array
    local: Array
    stacks: list[tuple[Array, Array]]

    @classmethod
    def of(cls, owner: Array, reader: Array) -> Layout:
        """`stacks` holds estimators of equal order, each with a table of their states."""
        states = Groups(owner, 0)
        local = np.arange(len(states.sizes))[:, None] == reader
        return cls(owner, local, [(ks, states.table(ks)) for ks in alike(states.sizes)])

    def crowded(self, heard: Array) -> bool:
        """Whether the columns are so many and so full that a step costs more than an equation."""
        work = np.sum(heard[self.owner].mean(axis=0) ** 3)
        return bool(len(self.owner) > 150 and work > 40)


@dataclass(frozen=True, eq=False)
class Model:
    """A step V changes the cost by about ⟨gradient, V⟩ + ⟨V, Y V R + G V diag(w)⟩."""

    layout: Layout
    gradient: Array
    Y: Array
    R: Array
    G: Array | None = None
    w: Array | None = None
    _inverses: dict[tuple[bytes, int], Array] = field(default_factory=dict)

    def solve(self, heard: Array, gradient: Array) -> Array:
        """The inverse Hessian on the heard blocks, by conjugate gradients over the columns."""
        free = heard[self.layout.owner]
        residual = gradient * free / 2
        x, direction, size, first = np.zeros(free.shape), np.zeros(free.shape), 1.0, None
        for _ in range(30):
            z = np.zeros(free.shape)
            for j in range(free.shape[1]):
                z[free[:, j], j] = self._inverse(j, free[:, j]) @ residual[free[:, j], j]
            size, before = np.vdot(residual, z), size
            if not size > 1e-6 * (first := first or size):
                break
            direction = z + size / before * direction
            bent = self._bend(direction) * free
            if not (curvature := np.vdot(direction, bent)) > 0:
                break
            x += size / curvature * direction
            residual = residual - size / curvature * bent
            if np.count_nonzero(self.R) == len(self.R):  # The columns are independent.
                break
        return x

    def losses(self, heard: Array, L: Array, columns: Array | None = None) -> Array:
        """What dropping each link alone adds to the cost. Infinite where there is no link."""
        links, losses = heard & ~self.layout.local, np.full(heard.shape, np.inf)
        for j in map(int, np.flatnonzero(links.any(axis=0)) if columns is None else columns):
            rows = heard[self.layout.owner, j]
            inverse, place = self._inverse(j, rows), np.cumsum(rows) - 1
            for members, states in self.layout.stacks:
                if (mine := links[members, j]).any():
                    b = place[states[mine]]
                    blocks = inverse[b[:, :, None], b[:, None, :]]
                    losses[members[mine], j] = _form(blocks, L[states[mine], j])
        return losses

    def gains(self, heard: Array) -> Array:
        """What adding each link alone takes off the cost. Zero where there is one."""
        gains = np.zeros(heard.shape)
        for j in map(int, np.flatnonzero(~heard.all(axis=0))):
            rows, H = heard[self.layout.owner, j], self._metric(j)
            echo = H[:, rows] @ self._inverse(j, rows)
            slope = (self.gradient[:, j] - echo @ self.gradient[rows, j]) / 2
            for members, states in self.layout.stacks:
                if (mine := ~heard[members, j]).any():
                    b = states[mine]
                    blocks = H[b[:, :, None], b[:, None, :]] - echo[b] @ H[:, rows][b].mT
                    gains[members[mine], j] = _form(blocks, slope[b])
        return gains

    def cheapest(self, heard: Array, L: Array, count: int, among: Array) -> Array:
        """`heard` without its cheapest links. They go in batches, as each makes others dearer."""
        heard, L, losses = heard.copy(), L.copy(), self.losses(heard, L)
        batch = count if self.layout.crowded(heard) else -(-count // BATCHES)
        while count and (open_ := heard & among & ~self.layout.local).any():
            losses = np.where(open_, np.minimum(losses, 1e300), np.inf)
            order = np.argsort(losses, axis=None, kind="stable")[: min(batch, count, open_.sum())]
            k, j = np.unravel_index(order, heard.shape)
            before, columns = heard.copy(), np.unique(j)
            heard[k, j], count = False, count - len(order)
            for column in columns if count else ():
                old, new = (h[self.layout.owner, column] for h in (before, heard))
                pull = self._metric(column)[np.ix_(new, old & ~new)] @ L[old & ~new, column]
                L[new, column] += self._inverse(column, new) @ pull
            if count:
                losses[:, columns] = self.losses(heard, L, columns)[:, columns]
        return heard

    def without(self, heard: Array, L: Array) -> Array:
        """The gain on the heard blocks that is nearest to L."""
        kept = L * heard[self.layout.owner]
        nearest: Array = kept + self.solve(heard, 2 * self._bend(L - kept))
        return nearest

    def _bend(self, V: Array) -> Array:
        bent: Array = self.Y @ V @ self.R
        return bent if self.G is None else bent + self.G @ V * self.w

    def _metric(self, j: int, rows: Array | None = None) -> Array:
        index = np.s_[:, :] if rows is None else np.ix_(rows, rows)
        H: Array = self.Y[index] * self.R[j, j]
        return H if self.G is None or self.w is None else H + self.G[index] * self.w[j]

    def _inverse(self, j: int, rows: Array) -> Array:
        key = rows.tobytes(), -1 if self.G is None else j  # Without G, columns differ by a factor.
        if (inverse := self._inverses.get(key)) is None:
            inverse = _inverted(self._metric(j, rows)) * self.R[j, j]
            if inverse.size * len(self._inverses) > REMEMBERED:
                self._inverses.clear()
            self._inverses[key] = inverse
        return inverse if self.R[j, j] == 1 else inverse / self.R[j, j]


def _inverted(H: Array) -> Array:
    """The inverse of H ⪰ 0, with the least ridge that rounding allows."""
    d = np.sqrt(abs(H.diagonal())) + 1e-150
    scale = np.outer(d, d)
    for ridge in (RIDGE, 1e-8, 1e-5, 1e-2):
        factor, failed = la.lapack.dpotrf(H / scale + ridge * np.eye(len(H)))
        if not failed:
            root = la.lapack.dtrtri(factor)[0]
            inverse: Array = root @ root.T / scale
            return inverse
    return np.diag(d**-2)


def _form(blocks: Array, x: Array) -> Array:
    """xᵀ M⁻¹ x for each block M ⪰ 0 and row x."""
    d = np.sqrt(abs(np.einsum("kii->ki", blocks))) + 1e-150
    blocks, x = blocks / (d[:, :, None] * d[:, None, :]) + RIDGE * np.eye(x.shape[1]), x / d
    form: Array = abs(np.sum(x * np.linalg.solve(blocks, x[:, :, None])[:, :, 0], axis=1))
    return form
