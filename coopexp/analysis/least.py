"""The least level of one filter, from a few Riccati equations.

It is set in one of two ways. At some frequency not even a smoother does better: the Hamiltonian
then has roots on the axis, and a frequency response gives the level. Or the solution X escapes
to infinity, and a secant finds where. Both only guide a bisection, which has the last word.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize_scalar

from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array
from coopexp.numerics.bisection import bisect
from coopexp.numerics.riccati import Solution

TOLERANCE = 1e-4


def infimum(problem: Filtering, start: float = 1.0) -> float | None:
    """The infimum of the level over stable filters, to 0.01% from below."""
    rest, floor = problem.in_units(problem.units()).uncorrelated()[0].disturbed()
    if not rest.A.size:
        return floor
    level = _Search(rest).level(start)
    return None if level is None else max(level, floor)


@dataclass(eq=False)
class _Search:
    """What the trials so far say of the least level."""

    problem: Filtering
    floor: float = 0.0
    slowest: float = 0.0
    rooms: list[tuple[float, float]] = field(default_factory=list)

    def level(self, start: float) -> float | None:
        kalman = self.problem.solve(0.0)
        if not self._valid(kalman, 0.0):
            return None
        roots = kalman.roots[(kalman.roots.real < 0) & (kalman.roots.imag >= 0)]
        self.slowest, fastest = 1e-3 * abs(roots).min(), abs(roots).max()
        resonant = roots[np.argsort(-roots.real / abs(roots))[:4]].imag
        self._climb(np.r_[0, resonant, np.geomspace(abs(roots).min(), fastest, 6)])
        first = self.floor * (1 + TOLERANCE / 2) or start
        bracket = bisect(self._attainable, first, TOLERANCE, 1.05, self._guess)
        return None if bracket is None else bracket[0]

    def _attainable(self, t: float) -> bool:
        found = self.problem.solve(t**-2)
        if found.Y is None:
            on_axis = abs(found.roots.real) <= 1e-6 * abs(found.roots)
            edges = np.unique(np.r_[0, abs(found.roots[on_axis].imag)])
            widest = np.argsort(edges[:-1] / edges[1:])[:8]
            self._climb((edges[widest] + edges[widest + 1]) / 2, np.diff(edges)[widest] / 2)
        return self._valid(found, t**-2)

    def _valid(self, found: Solution, s: float) -> bool:
        valid = self.problem.gain(found, s) is not None
        if found.Y is not None:
            # This falls smoothly through zero at the level where X ceases to be valid.
            values = la.eigvalsh(self.problem.W_root.T @ found.Y @ self.problem.W_root)
            negative = values[values < -1e-7 * abs(values).max()]
            nearest = negative[-1] if negative.size else values[-1] + 1e-300
            room = float(1 / nearest - self.problem.time.ceiling(s))
            if (room > 0) == valid:
                self.rooms.append((s, room))
        return valid

    def _guess(self, low: float, high: float) -> float | None:
        if low < self.floor * (1 + TOLERANCE / 4) < high:
            return self.floor * (1 + TOLERANCE / 2)
        if high < self.floor * (1 + TOLERANCE):
            return self.floor
        # Near the floor X moves like a square root, so the secant is taken in that variable.
        edge = min(self.floor, low) ** 2
        for pair in (self.rooms[-2:], self._ends()):
            if len(pair) == 2 and pair[0][1] != pair[1][1] and edge:
                (a, f), (b, g) = ((_bent(s * edge), room) for s, room in pair)
                u = (a * g - b * f) / (g - f)
                if 0 < u < 1 and low <= (t := float(np.sqrt(edge / (u * (2 - u))))) <= high:
                    return t
        return None

    def _ends(self) -> list[tuple[float, float]]:
        """The nearest trials on both sides."""
        valid, invalid = ([p for p in self.rooms if (p[1] > 0) == side] for side in (True, False))
        return [max(valid), min(invalid)] if valid and invalid else []

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        T, U = la.rsf2csf(*la.schur(self.problem.A))
        B = self.problem.B
        return T, U, U.conj().T @ (B if B.shape[1] <= len(B) else np.linalg.qr(B.T).R.T)

    def _smoother(self, frequency: float) -> float:
        """The level of the best smoother at a frequency, which is kept off an integrator's pole."""
        T, U, B = self._schur
        pencil = self.problem.time.from_axis(max(frequency, self.slowest)) * np.eye(len(T)) - T
        if not (B.size and pencil.diagonal().all()):
            return 0.0
        x = U @ la.solve_triangular(pencil, B, check_finite=False)
        level = self.problem.ratio(x, np.eye(B.shape[1]))
        return level if np.isfinite(level) else 0.0

    def _climb(self, frequencies: Array, widths: Array | None = None) -> None:
        """Raise the floor to the peak near the best of these frequencies."""
        if not frequencies.size:
            return
        levels = [self._smoother(frequency) for frequency in frequencies]
        k = int(np.argmax(levels))
        if (best := frequencies[k]) > 0 and levels[k] > self.floor:
            width = best / 2 if widths is None else widths[k]
            options = {"maxiter": 8, "xatol": 1e-3 * width}
            bounds = best - width, best + width
            peak = minimize_scalar(lambda f: -self._smoother(f), bounds=bounds, options=options)
            levels.append(-float(peak.fun))
        self.floor = max(self.floor, *levels)


def _bent(share: float) -> float:
    """1 − √(1 − share), without cancellation."""
    return float(share / (1 + np.sqrt(max(1 - share, 0))))
