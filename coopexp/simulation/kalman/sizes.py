"""The noise sizes that make a log most likely, and how well the log determines each."""

from __future__ import annotations

import enum
import logging
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from coopexp.numerics.arrays import Array
from coopexp.simulation.kalman.likelihood import likelihood, resized, score
from coopexp.simulation.kalman.prior import Priors
from coopexp.simulation.kalman.system import Belief, System

log = logging.getLogger(__name__)

# The pull of each size's logarithm towards its old value. It keeps a size that the log does not
# show where it was, and one that tends to 0 finite. It hardly moves any other.
PULL = 1e-3
RANGE = 30.0  # Of a logarithm from its old value: e³⁰ is 10¹³.
RATIOS = np.log(10) * np.arange(-6, 7)  # Of the disturbances to the noise, tried for a first guess.
RISES = np.log(10) * np.arange(1, 7)  # Tried for a size so small that the likelihood is flat in it.
WORTH = 0.1  # A gain in log-likelihood that is worth another search.
PRECISION = 1e-6  # Of the log-likelihood, at which a search ends.
SEARCHES, ITERATIONS = 6, 300
DOUBTFUL = np.log(2)  # The standard error of a logarithm, above which its size is not determined.
NUDGE = 1e-3  # Of a logarithm, for the curvature.


class Verdict(enum.Enum):
    """What the log says of a size."""

    DETERMINED = enum.auto()
    AT_RESOLUTION = enum.auto()  # It would be smaller than the rounding of the readings.
    VANISHING = enum.auto()  # It is small, and 0 is as likely.
    UNDETERMINED = enum.auto()  # It has no effect, or another size has the same.


class Sizes(NamedTuple):
    """For each sensor and then each disturbance: the new size over the old, and the standard
    error of its logarithm."""

    factors: Array
    errors: Array
    verdicts: list[Verdict]
    converged: bool


def most_likely(system: System, n: int, least_noise: Array) -> Sizes:
    """From a diffuse start. The system's Q has a part for each disturbance, and n counts x."""
    p, m = len(system.noise), system.step.Q.shape[1]
    with np.errstate(divide="ignore"):
        low = np.maximum(np.r_[np.log(least_noise / system.noise), np.full(m, -RANGE)], -RANGE)
    search = _Search(system, n, low)
    logs, converged = search.first_guess(), False
    for _ in range(SEARCHES):
        # The prior must be wide beside the sizes that are found, so each search has its own.
        search.start = search.diffuse(logs)
        before = search.cost(logs)
        logs = search.raised(search.descended(logs))
        if converged := before - search.cost(logs) < WORTH:
            break
    logs = search.restored(logs)
    errors, least = search.errors(logs), search.cost(logs)
    verdicts = []
    for k, unit in enumerate(np.eye(p + m)):
        if k < p and least_noise[k] and logs[k] < low[k] + NUDGE:
            verdicts.append(Verdict.AT_RESOLUTION)
        elif errors[k] <= DOUBTFUL:
            verdicts.append(Verdict.DETERMINED)
        else:
            smaller, larger = (search.cost(logs + sign * RISES[2] * unit) for sign in (-1, 1))
            vanishes = smaller - least < 2 * WORTH < larger - least
            verdicts.append(Verdict.VANISHING if vanishes else Verdict.UNDETERMINED)
    return Sizes(np.exp(logs), errors, verdicts, converged)


class _Search:
    """The negative log-likelihood, over the logarithms of the factors, and ways down it."""

    def __init__(self, system: System, n: int, low: Array) -> None:
        self.system, self.n, self.low = system, n, low
        self.start, self.passes = self.diffuse(np.zeros(len(low))), 0

    def diffuse(self, logs: Array) -> Belief:
        return Priors(resized(self.system, logs), self.n).diffuse()

    def cost(self, logs: Array) -> float:
        value = PULL * float(logs @ logs) / 2 - likelihood(self.system, self.start, logs)
        return value if np.isfinite(value) else np.inf

    def slope(self, logs: Array) -> tuple[float, Array]:
        value, gradient = score(self.system, self.start, logs)
        self.passes += 1
        log.info("pass %d, log-likelihood %.2f", self.passes, value)
        return PULL * float(logs @ logs) / 2 - value, PULL * logs - gradient

    def first_guess(self) -> Array:
        """The best ratio of the disturbances to the noise, each at its most likely scale."""
        disturbs = np.arange(len(self.low)) >= len(self.system.noise)
        count, guesses = np.isfinite(self.system.y).sum(), []
        for ratio in RATIOS:
            logs = ratio * disturbs
            squares = resized(self.system, logs).squares(self.diffuse(logs))
            guesses.append(np.clip(logs + np.log(squares / count + 1e-300) / 2, self.low, RANGE))
        # One prior for all: a diffuse likelihood is defined only up to its width.
        self.start = self.diffuse(guesses[len(guesses) // 2])
        return min(guesses, key=self.cost)

    def descended(self, logs: Array) -> Array:
        count = np.isfinite(self.system.y).sum() / len(self.system.noise)

        def mean(logs: Array) -> tuple[float, Array]:  # So that the first step is of the order 1.
            value, gradient = self.slope(logs)
            return value / count, gradient / count

        # SLSQP for its dense curvature: some sizes are known a thousand times as well as others.
        found = minimize(
            mean,
            logs,
            method="SLSQP",
            jac=True,
            bounds=[(low, RANGE) for low in self.low],
            options={"maxiter": ITERATIONS, "ftol": PRECISION / count},
        )
        return min(np.clip(found.x, self.low, RANGE), logs, key=self.cost)

    def raised(self, logs: Array) -> Array:
        """With each size raised that would be more likely larger, though its slope is too faint."""
        least, gradient = self.slope(logs)
        for unit in np.eye(len(logs))[gradient < PULL * logs]:
            for trial in logs + RISES[:, None] * unit:
                if (cost := self.cost(trial)) > least + WORTH:
                    break
                if cost < least - WORTH:
                    logs, least = trial, cost
        return logs

    def restored(self, logs: Array) -> Array:
        """With each size that has no effect back at its old value, from which the guess took it."""
        for unit in np.eye(len(logs)):
            old = np.where(unit, np.maximum(self.low, 0), logs)
            logs = min(logs, old, key=self.cost)
        return logs

    def errors(self, logs: Array) -> Array:
        """From the inverse of the curvature, with the sizes at their floor held there."""
        free = logs >= self.low + NUDGE
        # Central differences: a ridge is flat to far less than a one-sided one is wrong by.
        nudges = NUDGE * np.eye(len(logs))[free]
        rises = [self.slope(logs + nudge)[1] - self.slope(logs - nudge)[1] for nudge in nudges]
        H = np.reshape(rises, nudges.shape)[:, free] / (2 * NUDGE)
        values, V = np.linalg.eigh((H + H.T) / 2)
        errors = np.full(len(logs), np.nan)
        errors[free] = np.sqrt(V**2 @ (1 / np.maximum(values, PULL)))
        return errors
