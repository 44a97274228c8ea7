"""The error system with its gains left open, and the entries that P may have in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from coopexp.numerics.arrays import (
    Array,
    Groups,
    Sparse,
    alike,
    assemble,
    blocks,
    diagonal,
    entries,
    from_blocks,
    tidy,
)
from coopexp.synthesis.problem import Problem, narrow


def springs(A: Sparse, home: Array) -> Sparse:
    """The pairs of states in different estimators between which P may have an entry.

    No link drives either state, so P A keeps the pattern of the graph. And one drives the other in
    two steps, as a position pulls on a neighbour's velocity and so moves its position. The value
    is the spring's squared frequency, which depends on no state's unit.
    """
    i, j, a = entries(abs(A))
    links = assemble(i, j, a * (home[i] != home[j]), A.shape)
    free = diagonal(np.diff(links.indptr) == 0)
    steps = free @ abs(A) @ links @ free
    mutual = steps.multiply(steps.T).sqrt()
    return tidy(mutual + 1e-12 * (mutual.max() or 1.0) * (steps + steps.T).sign())


@dataclass(frozen=True, eq=False)
class Model:
    """ε̇ = (A − L C) ε + B v − L diag(r) η, where each state is held once.

    Each estimator has its own copy of the disturbances that enter it, as in `Shares`.
    `of_state`, `of_input` and `of_sensor` give the estimators, from 0 to `count` − 1.
    """

    A: Sparse
    B: Sparse
    C: Sparse
    r: Array
    W: Sparse
    of_state: Array
    of_input: Array
    of_sensor: Array
    count: int

    @classmethod
    def of(cls, problem: Problem) -> Model:
        """The model of a whole network of owners' copies."""
        part, wiring, shares = problem.network.partition, problem.wiring, problem.shares
        entering, parts, of_input = Groups(shares.estimator, part.count), [], np.zeros(0, dtype=int)
        for members in alike(part.orders, entering.sizes):
            states = part.slots.table(members)
            B = narrow(blocks(shares.B, states, shares.disturbance[entering.table(members)]))
            columns = len(of_input) + np.arange(B[:, 0].size).reshape(B[:, 0].shape)
            parts.append((states, columns, B))
            of_input = np.r_[of_input, np.repeat(members, B.shape[2])]
        B = from_blocks(parts, (part.size, len(of_input)))
        matrices = wiring.A, B, wiring.C, wiring.r, problem.W
        return cls(*matrices, part.estimator, of_input, part.reader, part.count)

    @cached_property
    def springs(self) -> Sparse:
        """Where P has entries between estimators."""
        return springs(self.A, self.of_state)

    @cached_property
    def of_signal(self) -> Array:
        """The estimator of each entry of z = (ε, v, η)."""
        return np.r_[self.of_state, self.of_input, self.of_sensor]

    @cached_property
    def innovations(self) -> Sparse:
        """The map from z to C ε + diag(r) η."""
        none = sp.csr_array((len(self.r), len(self.of_input)))
        return sp.hstack([self.C, none, diagonal(self.r)], "csr")

    def flow(self, L: Sparse, shift: float) -> Sparse:
        """The map from z to ε̇ + shift · ε."""
        A = self.A + shift * sp.eye_array(len(self.of_state))
        return tidy(sp.hstack([A, self.B, sp.csr_array(L.shape)]) - L @ self.innovations)

    def prices(self, gamma2: float, omega2: float) -> Array:
        """ω² for each v and γ² for each η."""
        return np.repeat([omega2, gamma2], [len(self.of_input), len(self.r)])

    @cached_property
    def gain_entries(self) -> tuple[Array, Array]:
        """The state and the sensor of each entry that L may have."""
        return Groups(self.of_sensor, self.count).pairs(self.of_state)

    @cached_property
    def energy_entries(self) -> tuple[Array, Array]:
        """The entries that P may have, on and above its diagonal."""
        i, j = Groups(self.of_state, self.count).pairs(self.of_state)
        k, m, _ = entries(self.springs)
        i, j = np.r_[i, k], np.r_[j, m]
        return i[i <= j], j[i <= j]

    def stacks(self) -> Iterator[tuple[Array, ...]]:
        """The states, inputs and sensors of estimators of equal shape, one row for each."""
        groups = [Groups(of, self.count) for of in (self.of_state, self.of_input, self.of_sensor)]
        for members in alike(*(group.sizes for group in groups)):
            yield tuple(group.table(members) for group in groups)

    def limited(self, L: Sparse, kappa: float | None) -> Sparse:
        """L, with each estimator's gains scaled down to the norm κ if they exceed it."""
        if kappa is None:
            return L
        norms = np.zeros(len(self.of_state))
        for states, _, sensors in self.stacks():
            if sensors.size:
                norms[states] = np.linalg.norm(blocks(L, states, sensors), 2, axis=(1, 2))[:, None]
        return tidy(diagonal(1 / np.maximum(norms / kappa * (1 + 1e-9), 1)) @ L)

    @cached_property
    def links(self) -> Sparse:
        """Not zero where the row's estimator hears from the column's, or is the same."""
        (i, j, _), (k, m, _) = entries(self.A), entries(self.C)
        ends = np.r_[self.of_state[i], self.of_sensor[k]], self.of_state[np.r_[j, m]]
        return tidy(assemble(*ends, 1.0, (self.count, self.count)) + sp.eye_array(self.count))

    @cached_property
    def neighbours(self) -> Sparse:
        """The same, in both directions."""
        return tidy(self.links + self.links.T)

    def around(self, chosen: Array, depth: int) -> Array:
        """Whether each estimator is within `depth` links of a chosen one."""
        for _ in range(depth):
            chosen = chosen | (self.neighbours @ chosen > 0)
        return chosen

    def pickers(self, chosen: Array) -> tuple[Sparse, Sparse]:
        """The matrices that pick the chosen estimators' states, and their sensors."""
        x, y = (chosen[of] for of in (self.of_state, self.of_sensor))
        return diagonal(x)[x], diagonal(y)[y]

    def cut(self, chosen: Array) -> Model:
        """The chosen estimators alone, as if all the others made no error."""
        x, v, y = chosen[self.of_state], chosen[self.of_input], chosen[self.of_sensor]
        number = np.cumsum(chosen) - 1
        return Model(
            self.A[x][:, x],
            self.B[x][:, v],
            self.C[y][:, x],
            self.r[y],
            self.W[x][:, x],
            number[self.of_state[x]],
            number[self.of_input[v]],
            number[self.of_sensor[y]],
            int(chosen.sum()),
        )
