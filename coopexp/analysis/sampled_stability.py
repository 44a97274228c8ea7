"""Whether the network of estimators stays stable when it is sampled and its messages are late."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import InputError, require_positive
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.bisection import bisect
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.figure import Figure, Kind
from coopexp.numerics.limits import MAX_BOUND
from coopexp.numerics.spectrum import rightmost
from coopexp.numerics.time import Discrete
from coopexp.parameters import DEPLOYMENT

MAX_SLOTS = 300  # For the search of the limits.


@dataclass(frozen=True)
class Limits:
    """The period (without delay) and the delay (at one period) up to which all is stable.

    Either is infinite if no instability was found. The delay is None if that period is unstable.
    The period is None for a discrete design, which runs at no other.
    """

    period: float | None
    delay: float | None


def growth_rate(design: Design, period: float, delay: int = 0) -> Figure:
    """The exponential rate of the sampled network's slowest mode. `delay` counts periods.

    The network is stable if the rate is `below(0)`, and unstable if it is `at_least(0)`. Above
    MAX_BOUND coupled rows it may be neither: no growing mode was found, and no proof.
    """
    loop, time = Loop(design.estimators.held(period), delay), Discrete(period)
    pole, kind = rightmost(loop.plus_identity(loop.closed), MAX_BOUND, design.alpha, time)
    if kind == Kind.ESTIMATE and design.certificate and not delay:
        proved = _proved_decay(loop.closed, design.certificate.P, design.alpha, time)
        if proved:
            return Figure(-proved / 2, Kind.UPPER)
    return Figure(pole.real, kind)


def limits(design: Design, period: float, longest: float) -> Limits:
    """The first unstable period up to `longest`, and the first unstable delay at `period`.

    Both are estimates: the searches refine a grid, and can miss a narrow window of instability.
    """
    require_positive(DEPLOYMENT.period, period)
    if (slots := design.network.partition.size) > MAX_SLOTS:
        raise InputError(
            f"The search is limited to {MAX_SLOTS} held states, and there are {slots:,}."
        )

    if design.network.plant.period:
        stable = growth_rate(design, period).below(0)
        return Limits(None, _delay_margin(design.estimators) * period if stable else None)

    def unstable(h: float) -> bool:
        try:
            return not growth_rate(design, h).below(0)
        except InputError:  # It overflows.
            return True

    fastest = abs(np.linalg.eigvals(design.error_system.A.toarray())).max()
    shortest = min(0.01 / max(fastest, design.alpha), longest / 100)
    grid = np.geomspace(shortest, longest, int(25 * np.log10(longest / shortest)))
    first = next((k for k, h in enumerate(grid) if unstable(h)), None)
    longest = (
        np.inf if first is None else _edge(unstable, *grid[first - 1 : first + 1]) if first else 0
    )
    delay = None if unstable(period) else _delay_margin(design.estimators.held(period)) * period
    return Limits(float(longest), delay)


def _delay_margin(sampled: Estimators) -> float:
    """Whole periods of delay that are safe.

    With G(z) from messages received to messages sent, a pole crosses the unit circle at e^{jθ}
    only if an eigenvalue of G(e^{jθ}) equals e^{jθd}.
    """
    (step, sent), (first, fan) = sampled.state_space(), sampled.distinct
    x, m, sent = slice(sampled.slots), slice(sampled.slots, sampled.cells), sent[first]
    F, B, C, D = (M.toarray() for M in (step[:, x], step[:, m] @ fan, sent[:, x], sent[:, m] @ fan))

    def loop(theta: float) -> Array:
        return np.linalg.eigvals(
            C @ np.linalg.solve(np.exp(1j * theta) * np.eye(len(F)) - F, B) + D
        )

    def outside(theta: float) -> int:
        return int(np.sum(abs(loop(theta)) > 1))

    drifts = np.linalg.eigvals(Loop(sampled).closed.toarray())
    grid = np.geomspace(min(abs(drifts).min(), 1) / 100, np.pi, 600)
    grid = np.unique(np.r_[grid, np.maximum(abs(np.angle(np.linalg.eigvals(F))), grid[0])])
    counts, margin = np.array([outside(theta) for theta in grid]), np.inf
    for k in np.flatnonzero(np.diff(counts)):
        low, count = grid[k], counts[k]
        # Several eigenvalues may cross between two points of the grid.
        for _ in range(abs(counts[k + 1] - count)):
            theta = _edge(lambda t, c=count: outside(t) != c, low, grid[k + 1])  # type: ignore[misc]
            values = loop(theta)
            crossing = values[abs(abs(values) - 1) <= abs(abs(values) - 1).min() + 1e-6]
            margin = min(margin, np.min(np.angle(crossing) % (2 * np.pi)) / theta)
            if (count := outside(low := theta * (1 + 1e-7))) == counts[k + 1]:
                break
    return float(np.floor(margin))


def _edge(beyond: Callable[[float], bool], low: float, high: float) -> float:
    """The last point before `beyond` turns true."""
    bracket = bisect(beyond, high, 1e-8, factor=max(high / low, 1 + 1e-8))
    return float(bracket[0] if bracket else low)


def _proved_decay(D: Sparse, P: Sparse, alpha: float, time: Discrete) -> float | None:
    """About the largest a for which xᵀPx falls like e^{−at} under x⁺ = x + D x, if it falls."""
    change = D.T @ P + P @ D + D.T @ P @ D
    terms = abs(D.T) @ abs(P) + abs(P) @ abs(D) + abs(D.T) @ abs(P) @ abs(D)

    def falls(a: float) -> bool:
        share = time.decay(a)
        return first_bad_pivot(-change - share * P, terms + share * abs(P)) is None

    bracket = bisect(lambda t: falls(1 / t), 1 / alpha, 0.1, factor=2) if falls(0) else None
    return 1 / bracket[1] if bracket else None
