"""Whether the network of estimators stays stable when it is sampled and its messages are late."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.closed_loop import matrices, sampled_rate
from coopexp.analysis.design import Design
from coopexp.analysis.random_gain import decay_rate, is_small, is_stable
from coopexp.errors import InputError, require_positive
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.bisection import bisect
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.figure import Figure, Kind
from coopexp.numerics.limits import MAX_BOUND, MAX_DENSE
from coopexp.numerics.spectrum import rightmost
from coopexp.numerics.time import Discrete
from coopexp.parameters import DEPLOYMENT

MAX_SLOTS = 300  # For the search of the limits.


@dataclass(frozen=True)
class Limits:
    """The period (without delay) and the delay (at one period) up to which all is stable.

    Either is infinite if no instability was found. The delay is None if that period is unstable.
    The period is None for a discrete design, which runs at no other. If the search was `cut` by the
    size of a channel's equations, the delay is the longest that it tried.
    """

    period: float | None
    delay: float | None
    cut: bool = False


def growth_rate(design: Design, period: float, delay: int = 0, loss: float | None = None) -> Figure:
    """The exponential rate of the sampled network's slowest mode. `delay` counts periods.

    The network is stable if the rate is `below(0)`, and unstable if it is `at_least(0)`. Above
    MAX_BOUND coupled rows it may be neither: no growing mode was found, and no proof.

    For a design on a channel it is the rate of the error's RMS, under the channel's loss unless
    `loss` is given. A message that comes before the channel's delay waits. Other designs lose none.
    """
    if not design.network.ideal:
        return _rate_on_channel(_moved(design, delay, loss))
    loop, time = Loop(design.estimators.held(period), delay), Discrete(period)
    pole, kind = rightmost(loop.plus_identity(loop.closed), MAX_BOUND, design.alpha, time)
    if kind == Kind.ESTIMATE and design.certificate and not delay:
        proved = _proved_decay(loop.closed, design.certificate.P, design.alpha, time)
        if proved:
            return Figure(-proved / 2, Kind.UPPER)
    return Figure(pole.real, kind)


def loop_rate(design: Design, period: float, delay: int = 0, loss: float | None = None) -> Figure:
    """As `growth_rate`, for a controller's closed loop."""
    network, moved = design.network, _moved(design, 0, loss)
    delay = max(delay, design.estimators.delay)
    if network.ideal or not (moved.network.channel.loss or network.plant.schedule):
        return sampled_rate(design.estimators.held(period), delay)
    if delay > design.estimators.delay:  # Its forecasts would be those of another controller.
        raise InputError(
            "Under loss or slow sensors, a closed loop is judged at its own delay only."
        )
    return Figure(-decay_rate(moved, closed=True) / 2)


def limits(design: Design, period: float, longest: float, loss: float | None = None) -> Limits:
    """The first unstable period up to `longest`, and the first unstable delay at `period`.

    Both are estimates: the searches refine a grid, and can miss a narrow window of instability.
    Those of a controller are for its closed loop.
    """
    require_positive(DEPLOYMENT.period, period)
    if (slots := design.network.partition.size) > MAX_SLOTS:
        raise InputError(
            f"The search is limited to {MAX_SLOTS} held states, and there are {slots:,}."
        )

    if design.feedback:
        return _limits_in_loop(design, period, longest, loss)
    if not design.network.ideal:
        return _limits_on_channel(design, period, longest, loss)
    if design.network.plant.period:
        stable = growth_rate(design, period).below(0)
        return Limits(None, _delay_margin(design.estimators) * period if stable else None)
    longest = _longest_period(design, design.error_system.A, longest, growth_rate)
    stable = growth_rate(design, period).below(0)
    return Limits(
        longest, _delay_margin(design.estimators.held(period)) * period if stable else None
    )


def _longest_period(
    design: Design, A: Sparse, longest: float, rate: Callable[[Design, float], Figure]
) -> float:
    """Up to `longest`, for a continuous design whose modes are those of A."""

    def unstable(h: float) -> bool:
        try:
            return not rate(design, h).below(0)
        except InputError:  # It overflows.
            return True

    fastest = abs(np.linalg.eigvals(A.toarray())).max()
    shortest = min(0.01 / max(fastest, design.alpha), longest / 100)
    grid = np.geomspace(shortest, longest, int(25 * np.log10(longest / shortest)))
    first = next((k for k, h in enumerate(grid) if unstable(h)), None)
    return (
        np.inf if first is None else _edge(unstable, *grid[first - 1 : first + 1]) if first else 0.0
    )


def mean_rate(design: Design) -> Figure:
    """The exponential rate of the mean error on the channel, which bounds that of its RMS."""
    system, period = design.random_system, design.network.plant.period or 1
    step = sp.eye_array(system.size, format="csr")
    for drift in system.drift:
        step = step + drift[:, : system.size] @ step
    pole, kind = rightmost(step, MAX_DENSE, design.alpha, Discrete(period * len(system.drift)))
    return Figure(pole.real, kind if kind == Kind.ESTIMATE else Kind.LOWER)


def _moved(design: Design, delay: int, loss: float | None) -> Design:
    """The same estimators on another channel, with no certificate unless it is their own."""
    network, period = design.network, design.network.plant.period or 1
    own = network.channel
    channel = own if loss is None else replace(own, loss=min(loss, 1 - 1e-12))
    if delay > own.lag(period):
        channel = replace(channel, delay=delay * period)
    if channel == own:
        return design
    return replace(design, network=replace(network, channel=channel), certificate=None)


def _rate_on_channel(moved: Design) -> Figure:
    if is_small(moved, MAX_DENSE):
        return Figure(-decay_rate(moved) / 2)
    return Figure(-moved.alpha / 2, Kind.UPPER) if moved.certificate else mean_rate(moved)


def _limits_on_channel(design: Design, period: float, longest: float, loss: float | None) -> Limits:
    if not is_small(_moved(design, 0, loss), MAX_DENSE):
        raise InputError(f"On a channel the search is limited to {MAX_DENSE} stored numbers.")

    def stable(lag: int) -> bool | None:
        later = _moved(design, lag, loss)
        return is_stable(later) if is_small(later, MAX_DENSE) else None

    return _longest_delay(design, period, longest, stable)


def _limits_in_loop(design: Design, period: float, longest: float, loss: float | None) -> Limits:
    def stable(lag: int) -> bool | None:
        small = lag <= design.estimators.delay or Loop(design.estimators, lag).size <= MAX_DENSE
        return loop_rate(design, period, lag, loss).below(0) if small else None

    found = _longest_delay(design, period, longest, stable)
    if design.network.plant.period:
        return found
    return replace(found, period=_longest_period(design, matrices(design)[0], longest, loop_rate))


def _longest_delay(
    design: Design, period: float, longest: float, stable: Callable[[int], bool | None]
) -> Limits:
    """From the design's own delay, in steps that double until it is unstable, and then halve.

    `stable` gives None for a delay that is too long to be judged.
    """
    safe, step, unsafe = design.network.channel.lag(period), 1, np.inf
    if not stable(safe):
        return Limits(None, None)
    while unsafe > safe + 1:
        if safe * period >= longest or not len(design.network.links):
            return Limits(None, np.inf)
        lag = safe + step if unsafe == np.inf else int(safe + unsafe) // 2
        if (holds := stable(lag)) is None:
            return Limits(None, safe * period, cut=True)
        safe, unsafe = (lag, unsafe) if holds else (safe, lag)
        step *= 2
    return Limits(None, safe * period)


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
