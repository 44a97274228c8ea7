"""What given gains achieve on a channel, in the mean square: gain, decay rate and variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.numerics.arrays import Array, Sparse, balancing, tidy
from coopexp.numerics.bisection import bisect
from coopexp.numerics.moments import Stochastic, definite, game
from coopexp.numerics.norms import level_guess

# The least unit of a state, as a share of the terms that it is made of, and of the largest unit.
CANCELS, UNREACHED = 1e-3, 1e-10


@dataclass(frozen=True, eq=False)
class Gain:
    """The gain from one part of ζ, over `sizes`, to the error, if that is to decay at `rate`.

    Each state of `system` has an RMS of about 1 in its `units`. W is the design's weight over
    `scale`², which gives it a mean diagonal of 1. The gain is from half of `guess` to about all.
    """

    rate: float
    system: Stochastic
    units: Array
    W: Array
    scale: float
    guess: float

    @classmethod
    def of(
        cls, design: Design, part: str, sizes: Array, alpha: float, closed: bool = False
    ) -> Gain | None:
        """None unless it decays at the rate α. If the loop is `closed`, it is the gain to z."""
        random, plant = design.closed_loop if closed else design.random_system, design.network.plant
        rate = alpha * (plant.period or 0)
        d = random.units(_state_units(design), sizes, part)
        weight = sp.eye_array(random.output.shape[0], format="csr") if closed else design.W
        system = random.dense(part, sizes, d)[0].damped(np.exp(rate / 2))
        if (X := system.steady(system.forcing(), 1e-3)) is None:
            return None
        spread = np.sqrt(abs(np.einsum("kii->ki", X)).max(axis=0))
        terms = np.linalg.norm(system.F * spread, axis=2).max(axis=0)
        spread = np.maximum(spread, np.maximum(CANCELS * terms, UNREACHED * spread.max() or 1.0))
        d, X = d * spread, X / np.outer(spread, spread)
        system = random.dense(part, sizes, d)[0].damped(np.exp(rate / 2))
        W = random.weight(weight).toarray() * np.outer(d, d)
        scale = float(np.sqrt(np.trace(W) / len(d))) or 1.0
        W /= scale**2
        P = system.adjoint(np.broadcast_to(W + 1e-4 * np.eye(len(d)), X.shape), 1e-3)
        if P is None or not definite(P):
            return None
        return cls(rate, system, d, W, scale, scale * level_guess(P[0], X[0]))

    def least(
        self, tolerance: float, margin: float, near: float | None = None
    ) -> dict[float, Array]:
        """Gains down to about the least, each with the game's solution for W + margin I."""
        W = np.broadcast_to(self.W + margin * np.eye(len(self.W)), self.system.F.shape)
        solutions: dict[float, Array] = {}

        def attains(t: float) -> bool:
            above = solutions[min(solutions)] if solutions else None
            if found := game(self.system, W, t / self.scale, margin / 2, above):
                solutions[t] = found[0]
            return bool(found)

        bisect(
            attains, near or 0.9 * self.guess, tolerance, 1 + max(tolerance, 0.02 if near else 0.15)
        )
        return dict(sorted(solutions.items()))

    def proof(self, solution: Array) -> Sparse:
        """The P of (★★★), in the user's units."""
        factor = np.exp(self.rate) * self.scale**2 / np.outer(self.units, self.units)
        return tidy(sp.block_diag((solution + solution.mT) / 2 * factor, "csr"))


@dataclass(frozen=True, eq=False)
class Moments:
    """Under unit white v and η, with axis 0 over the phases.

    X is the covariance of ε. `innovations` is that of the sensors' innovations, as they are when
    there is a reading, and `cross` is that of ε with them.
    """

    X: Array
    cross: Array
    innovations: Array

    @classmethod
    def of(cls, design: Design) -> Moments | None:
        """None if they are not finite."""
        random, plant, n = design.random_system, design.network.plant, design.network.partition.size
        sizes = np.ones(plant.B.shape[1] + len(plant.sensors))
        d = random.units(_state_units(design), sizes)
        system, R = random.dense("noise", sizes, d, random.innovations)
        X = system.steady(system.forcing())
        if X is None or (np.einsum("kii->ki", X) < -1e-9 * abs(X).max()).any():
            return None
        moment = system.times_moment(X, R.mT)
        return cls(X[:, :n, :n] * np.outer(d[:n], d[:n]), d[:n, None] * moment[:, :n], R @ moment)


def decay_rate(design: Design, closed: bool = False) -> float:
    """The rate at which the expected square of the error decays, to 0.1% from below.

    If the loop is `closed`, the plant's state counts too. It is negative if that square grows.
    """
    system, period = _balanced(design, closed), design.network.plant.period or 1
    if not system.stable():
        found = bisect(lambda t: t > 100 or system.damped(np.exp(-t / 2)).stable(), 0.1, 1e-3, 2.0)
        return -found[1] / period if found else 0.0
    # Up to a rate at which nothing is left after one step.
    found = bisect(lambda t: t > 0.02 and system.damped(np.exp(0.5 / t)).stable(), 10.0, 1e-3, 2.0)
    return 1 / (found[1] * period) if found else 0.0


def is_stable(design: Design) -> bool:
    """Whether the expected square of the error decays."""
    return _balanced(design).stable()


def is_small(design: Design, max_dense: int) -> bool:
    """Whether its equations cost no more than those of `max_dense` slots with perfect links."""
    return design.network.plant.readings.cycle * design.random_system.size**3 <= max_dense**3


def _balanced(design: Design, closed: bool = False) -> Stochastic:
    random, plant = design.closed_loop if closed else design.random_system, design.network.plant
    sizes = np.ones(plant.B.shape[1] + len(plant.sensors))
    return random.dense("noise", sizes, random.units(_state_units(design), sizes))[0]


def _state_units(design: Design) -> Array:
    """Rough ones, in which the estimators' own equations are balanced."""
    part = design.network.partition
    d = balancing(design.random_system.drift[0][: part.size, : part.size].toarray())
    return d[part.owner_slot]  # type: ignore[no-any-return]
