"""A quadratic model of the cost near a gain: its Newton step, and what each link is worth.

`pattern[k, j]` says whether owner k has a gain in column j, as an estimator has for a sensor.
Where it has none, that block of L is zero. The other blocks of a column make up for one that is
dropped, as far as the metric allows.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, Groups, alike
from coopexp.numerics.gains.cost import Metric

RIDGE = 1e-11  # Of the diagonal, so that a singular metric can be inverted.
BATCHES = 6  # In which links are dropped, with the others' worth updated in between.
PRICES = np.geomspace(1e-10, 10, 37)  # Of a link, in turn, as shares of the largest column's worth.
REWEIGHTINGS = 3  # At each price.
FADED = 1e-3  # The share of its price below which a link no longer recovers.
REMEMBERED = 2e7  # Entries of inverses.


@dataclass(frozen=True, eq=False)
class Layout:
    """Each row's `owner`, and the `possible` blocks. Those that are not `local` count as links."""

    owner: Array
    local: Array
    possible: Array

    @cached_property
    def stacks(self) -> list[tuple[Array, Array]]:
        """Owners of equally many rows, each with a table of those."""
        rows = Groups(self.owner, len(self.local))
        return [(ks, rows.table(ks)) for ks in alike(rows.sizes)]

    def crowded(self, pattern: Array) -> bool:
        """Whether the columns are so many and so full that a step costs more than an equation."""
        work = np.sum(pattern[self.owner].mean(axis=0) ** 3)
        return bool(len(self.owner) > 150 and work > 40)


@dataclass(frozen=True, eq=False)
class Model:
    """The gradient and the metric of a `Value`, on a layout."""

    layout: Layout
    gradient: Array
    metric: Metric
    _inverses: dict[tuple[bytes, int], Array] = field(default_factory=dict)

    def solve(self, pattern: Array, gradient: Array) -> Array:
        """The inverse Hessian on the pattern, by conjugate gradients over the columns."""
        free = pattern[self.layout.owner]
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
            if all(np.count_nonzero(R) == len(R) for _, R in self.metric):  # Columns are apart.
                break
        return x

    def losses(self, pattern: Array, L: Array, columns: Array | None = None) -> Array:
        """What dropping each link alone adds to the cost. Infinite where there is no link."""
        links, losses = pattern & ~self.layout.local, np.full(pattern.shape, np.inf)
        for j in map(int, np.flatnonzero(links.any(axis=0)) if columns is None else columns):
            rows = pattern[self.layout.owner, j]
            inverse, place = self._inverse(j, rows), np.cumsum(rows) - 1
            for members, states in self.layout.stacks:
                if (mine := links[members, j]).any():
                    b = place[states[mine]]
                    blocks = inverse[b[:, :, None], b[:, None, :]]
                    losses[members[mine], j] = _form(blocks, L[states[mine], j])
        return losses

    def gains(self, pattern: Array) -> Array:
        """What adding each link alone takes off the cost. Zero where there is one."""
        gains = np.zeros(pattern.shape)
        for j in map(int, np.flatnonzero(~pattern.all(axis=0))):
            rows, H = pattern[self.layout.owner, j], self._metric(j)
            echo = H[:, rows] @ self._inverse(j, rows)
            slope = (self.gradient[:, j] - echo @ self.gradient[rows, j]) / 2
            for members, states in self.layout.stacks:
                if (mine := ~pattern[members, j]).any():
                    b = states[mine]
                    blocks = H[b[:, :, None], b[:, None, :]] - echo[b] @ H[:, rows][b].mT
                    gains[members[mine], j] = _form(blocks, slope[b])
        return gains

    def cheapest(self, pattern: Array, L: Array, count: int, among: Array) -> Array:
        """`pattern` without its cheapest links. They go in batches, as each makes others dearer."""
        pattern, L, losses = pattern.copy(), L.copy(), self.losses(pattern, L)
        batch = count if self.layout.crowded(pattern) else -(-count // BATCHES)
        while count and (open_ := pattern & among & ~self.layout.local).any():
            losses = np.where(open_, np.minimum(losses, 1e300), np.inf)
            order = np.argsort(losses, axis=None, kind="stable")[: min(batch, count, open_.sum())]
            k, j = np.unravel_index(order, pattern.shape)
            before, columns = pattern.copy(), np.unique(j)
            pattern[k, j], count = False, count - len(order)
            for column in columns if count else ():
                old, new = (h[self.layout.owner, column] for h in (before, pattern))
                pull = self._metric(column)[np.ix_(new, old & ~new)] @ L[old & ~new, column]
                L[new, column] += self._inverse(column, new) @ pull
            if count:
                losses[:, columns] = self.losses(pattern, L, columns)[:, columns]
        return pattern

    def lasting(self, pattern: Array, L: Array, count: int) -> Array:
        """The `count` links that last longest under a rising price γ, by reweighted ℓ₁.

        Each column l stays near that of L, at a charge of γ log ‖l_b‖² for each link b, in the
        metric's norm. Links that stand in for each other so shrink together until the best is
        left, where `cheapest` would drop any of them. L is the best gain on the pattern.
        """
        owner, local = self.layout.owner, self.layout.local
        same, shrunk, pattern = owner[:, None] == owner, L.copy(), pattern.copy()
        pull = np.column_stack([self._metric(j) @ L[:, j] for j in range(L.shape[1])])

        def sizes() -> Array:
            terms = [(same * Y) @ shrunk * R.diagonal() for Y, R in self.metric]
            total = np.zeros(pattern.shape)
            np.add.at(total, owner, shrunk * _total(terms))
            return np.where(pattern & ~local, total, -np.inf)

        size = sizes()
        for price in np.repeat(PRICES * np.sum(L * pull, axis=0).max(), REWEIGHTINGS):
            if (alive := size > FADED * price).sum() <= count:
                break
            pattern &= alive | local
            weight, shrunk[:] = np.divide(price, size, np.zeros(size.shape), where=alive), 0
            for j in map(int, np.flatnonzero(alive.any(axis=0))):
                rows = pattern[owner, j]
                H = self._metric(j, rows) * (1 + same[np.ix_(rows, rows)] * weight[owner[rows], j])
                shrunk[rows, j] = _inverted(H) @ pull[rows, j]
            size = sizes()
        largest = np.zeros(pattern.shape, dtype=bool)
        largest.flat[np.argsort(-size, axis=None, kind="stable")[:count]] = True
        return pattern & (largest | local)

    def without(self, pattern: Array, L: Array) -> Array:
        """The gain on the pattern that is nearest to L."""
        kept = L * pattern[self.layout.owner]
        nearest: Array = kept + self.solve(pattern, 2 * self._bend(L - kept))
        return nearest

    def _bend(self, V: Array) -> Array:
        return _total([Y @ V @ R for Y, R in self.metric])

    def _metric(self, j: int, rows: Array | None = None) -> Array:
        index = np.s_[:, :] if rows is None else np.ix_(rows, rows)
        return _total([Y[index] * R[j, j] for Y, R in self.metric])

    def _inverse(self, j: int, rows: Array) -> Array:
        # With one term, the columns' metrics differ only by a factor.
        key, factor = (rows.tobytes(), j * (len(self.metric) > 1)), self.metric[0][1][j, j]
        if (inverse := self._inverses.get(key)) is None:
            inverse = _inverted(self._metric(j, rows)) * factor
            if inverse.size * len(self._inverses) > REMEMBERED:
                self._inverses.clear()
            self._inverses[key] = inverse
        return inverse if factor == 1 else inverse / factor


def _total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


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
