"""Whether the network of estimators stays stable when it is sampled and its messages are late."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.realisation import Realisation
from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array, Sparse, blocks
from coopexp.numerics.spectrum import components

MAX_DENSE = 500  # Rows of an irreducible block whose eigenvalues are all computed.
MAX_SLOTS = 300  # For the search of the limits.


@dataclass(frozen=True)
class Limits:
    """The period (without delay) and the delay (at one period) up to which all is stable.

    Either is infinite if no instability was found. The delay is None if that period is unstable.
    The period is None for a discrete design, which runs at no other.
    """

    period: float | None
    delay: float | None


def growth_rate(design: Design, period: float, delay: int = 0) -> tuple[float, bool]:
    """The exponential rate of the sampled network's slowest mode, and whether it is exact.

    The network is stable if it is negative. `delay` counts periods.
    """
    A, logarithm, exact = Realisation.of(design, period).joined(delay), -700.0, True
    for table in components(A):
        if table.shape[1] <= MAX_DENSE:
            radius = abs(np.linalg.eigvals(blocks(A, table, table))).max()
            logarithm = max(logarithm, np.log(max(radius, 1e-300)))
        else:
            steps = int(np.clip(max(20 * delay, 20 / period), 2000, 40_000))
            logarithm = max(logarithm, *(_power_rate(A[rows][:, rows], steps) for rows in table))
            exact = False
    return float(logarithm / period), exact


def limits(design: Design, period: float, longest: float) -> Limits:
    """The first unstable period up to `longest`, and the first unstable delay at `period`.

    Both searches refine a logarithmic grid, so a very narrow window of instability can be missed.
    """
    require_positive("deployment.period", period)
    if (slots := design.network.partition.size) > MAX_SLOTS:
        raise InputError(
            f"The search is limited to {MAX_SLOTS} held states, and there are {slots:,}."
        )

    if design.network.plant.period:
        stable = growth_rate(design, period)[0] < 0
        return Limits(None, _delay_margin(Realisation.of(design)) * period if stable else None)

    def unstable(h: float) -> bool:
        try:
            return growth_rate(design, h)[0] >= 0
        except InputError:  # It overflows.
            return True

    fastest = abs(np.linalg.eigvals(design.error_system.A.toarray())).max()
    shortest = min(0.01 / max(fastest, design.alpha), longest / 100)
    grid = np.geomspace(shortest, longest, int(25 * np.log10(longest / shortest)))
    first = next((k for k, h in enumerate(grid) if unstable(h)), None)
    longest = (
        np.inf if first is None else _edge(unstable, *grid[first - 1 : first + 1]) if first else 0
    )
    delay = None if unstable(period) else _delay_margin(Realisation.of(design, period)) * period
    return Limits(float(longest), delay)


def _delay_margin(sampled: Realisation) -> float:
    """Whole periods of delay that are safe.

    With G(z) from messages received to messages sent, a pole crosses the unit circle at e^{jθ}
    only if an eigenvalue of G(e^{jθ}) equals e^{jθd}.
    """
    F, B, C, D = (M.toarray() for M in (sampled.F, *sampled.loop()))

    def loop(theta: float) -> Array:
        return np.linalg.eigvals(
            C @ np.linalg.solve(np.exp(1j * theta) * np.eye(len(F)) - F, B) + D
        )

    def outside(theta: float) -> int:
        return int(np.sum(abs(loop(theta)) > 1))

    poles = np.linalg.eigvals(sampled.joined().toarray())
    grid = np.geomspace(min(abs(1 - poles).min(), 1) / 100, np.pi, 600)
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
    while high > low * (1 + 1e-8):
        middle = (low + high) / 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return float(low)


def _power_rate(A: Sparse, steps: int) -> float:
    """The mean logarithmic growth in a step, over the second half of a free response."""
    x, total = np.random.default_rng(0).standard_normal(A.shape[0]), 0.0
    for k in range(steps):
        x = A @ x
        if not (size := np.linalg.norm(x)):
            return -np.inf
        x, total = x / size, total + np.log(size) * (k >= steps // 2)
    return total / (steps - steps // 2)
