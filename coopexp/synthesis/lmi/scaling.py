"""How large each unknown is likely to be, so that the solver sees numbers near 1.

The LMIs are written in the user's units. Each unknown is its size times a variable of order 1,
and each inequality is divided by the sizes of its rows. That equals a change of the units of
states, signals and time, with nothing to map back and no gain limit to transform.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.network.links import COUPLING
from coopexp.numerics.arrays import Array, blocks, entries
from coopexp.numerics.time import Time
from coopexp.plants.plant import Plant
from coopexp.synthesis.problem import Problem, Stack
from coopexp.synthesis.spec import Spec


@dataclass(frozen=True, eq=False)
class Sizes:
    """Typical values: of P's diagonal and the LMI's, by slot; of each multiplier; and of t²."""

    P: Array
    row: Array
    mu: Array
    t2: float

    @classmethod
    def guess(cls, problem: Problem) -> Sizes:
        """Sizes from balancing the Hamiltonian of the filter's Riccati equation."""
        return cls.of_diagonals(problem, *problem.typical)

    @classmethod
    def of_diagonals(cls, problem: Problem, P: Array, row: Array, t2: float) -> Sizes:
        """Complete the sizes with multipliers that weigh alike on both ends of their links."""
        network, links = problem.network, problem.network.links
        part, source = network.partition, network.source_slot
        i, j, a = entries(problem.wiring.A)
        outside = part.estimator[i] != part.estimator[j]
        i, j, a = i[outside], j[outside], a[outside]
        link = links.find(COUPLING, part.estimator[i], part.state[j])
        pull = np.bincount(link, (P[i] * a) ** 2 / row[i], minlength=len(links))
        fusion = np.minimum(row[source], row[network.target_slot])
        mu = np.where(links.fusion, fusion, np.minimum(np.sqrt(pull * row[source]), row[source]))
        shares = problem.shares.part[problem.shares.borrowers] * problem.spec.attenuation(t2, 2)[1]
        return cls(P, row, np.r_[np.maximum(mu, 1e-8 * row[source]), shares], t2)

    def at(self, t2: float, spec: Spec) -> Sizes:
        """The sizes for another t². If that scales both γ and ω, it scales all unknowns alike."""
        f = t2 / self.t2 if spec.objective == "level" else 1.0
        return Sizes(f * self.P, f * self.row, f * self.mu, t2)

    def updated(self, problem: Problem, P: Array, t2: float) -> Sizes:
        """Sizes that follow a solution with this diagonal of P and this t²."""
        if not (np.isfinite(P).all() and np.isfinite(t2)):
            return self
        t2 = float(np.clip(t2, 1e-6 * self.t2, 1e9 * self.t2))
        # A diagonal entry near 0 means an unbounded gain, not a small unit.
        P = np.clip(P, 1e-3 * self.P * min(1.0, t2 / self.t2), 1e9 * self.P)
        row = np.maximum(self.row * P / self.P, problem.W.diagonal())
        return Sizes.of_diagonals(problem, P, row, t2)


@dataclass(frozen=True, eq=False)
class Share:
    """A stack's blocks of the weight and of the sizes, and the kind of time.

    `lean` says whether the plant allows the lean form of the LMIs.
    """

    W: Array
    P: Array
    row: Array
    mu: Array
    t2: float
    time: Time
    lean: bool

    @classmethod
    def of(cls, stack: Stack, problem: Problem, sizes: Sizes) -> Share:
        """Cut them out."""
        W = blocks(problem.W, stack.slots, stack.slots)
        P, row, mu = sizes.P[stack.slots], sizes.row[stack.slots], sizes.mu[stack.links]
        plant = problem.network.plant
        return cls(W, P, row, mu, sizes.t2, plant.time, allows_lean(plant))


def allows_lean(plant: Plant) -> bool:
    """Whether the best G has a closed form: in continuous time, with independent noise."""
    return not (plant.period or plant.Dv.nnz)
