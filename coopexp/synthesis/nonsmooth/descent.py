"""Lower the norm from several starts, within a budget."""

from __future__ import annotations

import contextlib
import functools
import logging
import time
from dataclasses import dataclass, field

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.nonsmooth.bfgs import minimise
from coopexp.synthesis.nonsmooth.landscape import Landscape

log = logging.getLogger(__name__)

SCOUTING = 0.35  # The share of the budget in which all starts compete.
RESTARTS = 8  # Jolts in a row that may bring nothing.


class _Spent(Exception):
    """The evaluations or the time have run out."""


@dataclass
class Track:
    """The best point of one descent, with the logarithm of its norm."""

    x: Array
    value: float = np.inf


@dataclass
class Descent:
    """A search that counts evaluations, so that its result does not depend on the machine.

    `history` has the least norm so far, after each evaluation of the norm.
    """

    landscape: Landscape
    evaluations: int
    deadline: float
    history: list[float] = field(default_factory=list)
    used: int = 0
    allowed: int = 0

    def run(self, starts: list[Array]) -> list[Track]:
        """Every descent's best point, the best first."""
        tracks = [Track(x) for x in starts]
        for track in tracks:
            self._follow(track, int(SCOUTING * self.evaluations / len(tracks)))
        for track in sorted(tracks, key=lambda track: track.value):
            self._follow(track, self.evaluations)
        rng, idle = np.random.default_rng(0), 0
        while idle < RESTARTS and self.used < self.evaluations and not self.late:
            best = min(tracks, key=lambda track: track.value)
            tracks.append(Track(best.x * rng.lognormal(0, 0.7, len(best.x))))
            self._follow(tracks[-1], self.evaluations // 6)
            idle = 0 if tracks[-1].value < best.value - 1e-3 else idle + 1
        return sorted((t for t in tracks if t.value < np.inf), key=lambda track: track.value)

    @property
    def late(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline

    def _follow(self, track: Track, allowance: int) -> None:
        self.allowed = min(self.used + max(allowance, 3), self.evaluations)
        # A trial point may overflow, which merely ends that line of search.
        with contextlib.suppress(_Spent, ValueError), np.errstate(all="ignore"):
            if self._stabilise(track):
                H = self._centre(track)
                for _ in range(2):
                    minimise(functools.partial(self._norm, track), track.x, H, 400, 1e-6)
                    H = self._metric(track.x, 1.1 * np.exp(track.value)) / 1000

    def _stabilise(self, track: Track) -> bool:
        """Move the poles left of −α/2: shift them there, improve, and shift a little less."""
        for _ in range(30):
            abscissa, typical = self.landscape.abscissa(track.x)
            if abscissa < 0:
                return bool(np.isfinite(self._norm(track, track.x)[0]))
            shift = 1.1 * abscissa + 0.01 * typical
            self._spend()
            ceiling = 10 * np.exp(self.landscape.norm(track.x, shift)[0])
            f = functools.partial(self._entropy, ceiling, shift)
            track.x = minimise(f, track.x, self._metric(track.x, ceiling, shift), 8, 1e-2)
        return False

    def _centre(self, track: Track) -> Array:
        """The method of centres: lower the entropy under a ceiling that follows the norm down."""
        x, ceiling = track.x, 1.5 * np.exp(track.value)
        H = self._metric(x, ceiling)
        for _ in range(40):
            x = minimise(functools.partial(self._entropy, ceiling, 0.0), x, H, 12, 1e-3)
            norm = np.exp(self._norm(track, x)[0])
            if not ceiling > 1.003 * norm:
                break
            ceiling = min(norm + 0.3 * (ceiling - norm), 1.5 * norm)
        return H

    def _metric(self, x: Array, ceiling: float, shift: float = 0.0) -> Array:
        return np.diag(self.landscape.scales(x, ceiling, shift) ** 2 / 2)

    def _entropy(self, ceiling: float, shift: float, x: Array) -> tuple[float, Array]:
        self._spend()
        return self.landscape.entropy(x, ceiling, shift)

    def _norm(self, track: Track, x: Array) -> tuple[float, Array]:
        self._spend(2)  # It costs about two Riccati equations.
        value, gradient = self.landscape.norm(x)
        if value < track.value:
            track.x, track.value = x, value
        if np.isfinite(value):
            self.history.append(min([float(np.exp(value)), *self.history[-1:]]))
            log.info(
                "refining: %.4g, with %d%% of the budget used",
                self.history[-1],
                100 * self.used / self.evaluations,
            )
        return value, gradient

    def _spend(self, count: int = 1) -> None:
        if self.used >= self.allowed or self.late:
            raise _Spent
        self.used += count
