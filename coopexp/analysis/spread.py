"""The covariance of a discrete design's error along a log, and its estimate after the reading.

With unit white w = (v, η), and e the innovations of the sensors that have a reading,

    ε⁺ = A ε + B w − L e        e = C ε + D w

`covariance` has the formula for the estimate after the reading.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from coopexp.analysis.covariance import hearing_of, update_gain
from coopexp.analysis.design import Design
from coopexp.errors import InputError
from coopexp.estimator.loop import Loop
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, alike
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.numerics.riccati import lyapunov
from coopexp.parameters import PLANT, Setting

ENTRIES = 2**22  # Of the matrices that are kept for the patterns of missing readings.
SETTLED = 1e-13  # The change of a correlation in a step, below which it is taken as constant.


@dataclass(frozen=True, eq=False)
class Spread:
    """Those matrices, dense, and the steady covariance X of ε while no reading is missing."""

    network: Network
    A: Array
    B: Array
    L: Array
    C: Array
    D: Array
    X: Array

    @classmethod
    def required(cls, design: Design, wish: Setting) -> Spread:
        """Or else the reason why this design cannot meet the wish."""
        network, system = design.network, design.error_system
        plant, size = network.plant, max(system.C.shape)
        if not plant.period:
            raise InputError(
                f"{wish} needs a discrete design, as a continuous one holds each reading and lags "
                f"behind it. Design with {PLANT.period('<interval>')}."
            )
        if size > MAX_DENSE_ONCE:
            raise InputError(
                f"{wish} needs the error's dense covariance, which is limited to "
                f"{MAX_DENSE_ONCE} estimates or sensors. This design has {size:,}. Leave it out."
            )
        loop = Loop(design.estimators)
        A, L = loop.plus_identity(loop.matrices[0]).toarray(), loop.matrices[2].toarray()
        B = np.pad((loop.H @ plant.B).toarray(), ((0, 0), (0, len(plant.sensors))))
        D = np.c_[plant.Dv.toarray(), np.diag(plant.noise)]
        G = B - L @ D
        if design.unlinked or (X := lyapunov(system.A.toarray(), G @ G.T, system.time)) is None:
            raise InputError(
                f"{wish} needs the error's covariance, and this design's error does not settle. "
                f"Leave it out, or take a certified design."
            )
        return cls(network, A, B, L, system.C.toarray(), D, X)

    @functools.cached_property
    def cross(self) -> Array:
        """X Cᵀ, the steady covariance of ε with e."""
        return self.X @ self.C.T  # type: ignore[no-any-return]

    @functools.cached_property
    def innovations(self) -> Array:
        """The steady covariance of e."""
        return self.C @ self.cross + self.D @ self.D.T  # type: ignore[no-any-return]


class Update:
    """What a sample's innovations add to the estimate of each state by its owner."""

    def __init__(self, spread: Spread) -> None:
        self.spread, part = spread, spread.network.partition
        # Estimators that hear the same sensors share their solves.
        states: dict[tuple[int, ...], list[int]] = {}
        for slots, sensors in hearing_of(spread.network):
            owned = part.state[slots[part.owner[slots]]]
            states.setdefault(tuple(np.sort(sensors)), []).extend(owned)
        self.groups = [(np.array(x), np.array(y)) for y, x in states.items() if x and y]
        largest = max((len(x) * len(y) for x, y in self.groups), default=1)
        self._gain = functools.lru_cache(min(ENTRIES // largest, 2**14))(self._gain_of)

    def __call__(self, e: Array) -> Array:
        """For each row of innovations, in which NaN marks a missing reading."""
        seen, change = ~np.isnan(e), np.zeros((len(e), self.spread.network.plant.n))
        e = np.where(seen, e, 0)
        for group, (states, sensors) in enumerate(self.groups):
            heard = seen[:, sensors]
            for rows in alike(*np.packbits(heard, axis=1).T.astype(int)):
                gain = self._gain(group, heard[rows[0]].tobytes())
                change[np.ix_(rows, states)] = e[np.ix_(rows, sensors)] @ gain.T
        return change

    def gain(self, seen: Array) -> Array:
        """The matrix of one row, by state and sensor."""
        M = np.zeros((self.spread.network.plant.n, len(seen)))
        for group, (states, sensors) in enumerate(self.groups):
            M[np.ix_(states, sensors)] = self._gain(group, seen[sensors].tobytes())
        return M

    def _gain_of(self, group: int, heard: bytes) -> Array:
        spread, (states, sensors) = self.spread, self.groups[group]
        cross = spread.cross[np.ix_(spread.network.partition.owner_slot[states], sensors)]
        present = np.flatnonzero(np.frombuffer(heard, bool))
        return update_gain(cross, spread.innovations[np.ix_(sensors, sensors)], present)


class ErrorBars:
    """The standard deviation of each owner's error, from row to row: after the `update`, if any.

    X is the covariance of ε at the coming row. It grows where readings are missing.
    """

    def __init__(self, spread: Spread, X: Array, update: Update | None) -> None:
        self.spread, self.X, self.update = spread, X, update
        self._step = functools.lru_cache(max(ENTRIES // (3 * X.size), 2))(self._step_of)

    def __call__(self, seen: Array, gaps: Array) -> Array:
        """For rows with these readings, each followed by so many periods without any."""
        variances = np.empty((len(seen), self.spread.network.plant.n))
        changes = (seen[1:] != seen[:-1]).any(axis=1) | (gaps[:-1] > 0)
        edges = np.r_[0, np.flatnonzero(changes) + 1, len(seen)].tolist()
        with np.errstate(all="ignore"):
            for first, end in pairwise(edges):
                self._stretch(seen[first].tobytes(), variances[first:end])
                if gaps[end - 1]:
                    self._cross(int(gaps[end - 1]))
        return np.sqrt(np.maximum(variances, 0))  # type: ignore[no-any-return]

    def _stretch(self, seen: bytes, variances: Array) -> None:
        F, Q, E, noise = self._step(seen)
        for k in range(len(variances)):
            X, self.X = self.X, F @ self.X @ F.T + Q
            variances[k] = (E @ X * E).sum(axis=1) + noise
            if k % 16 == 15 and _same(X, self.X):
                variances[k:] = variances[k]
                return

    def _cross(self, periods: int) -> None:
        """By doubling, as a gap may be long."""
        F, Q, *_ = self._step(bytes(len(self.spread.C)))
        while periods:
            if periods % 2:
                self.X = F @ self.X @ F.T + Q
            F, Q, periods = F @ F, F @ Q @ F.T + Q, periods // 2

    def _step_of(self, pattern: bytes) -> tuple[Array, Array, Array, Array]:
        """X⁺ = F X Fᵀ + Q, and the variances are those of E ε plus `noise`."""
        s, seen = self.spread, np.frombuffer(pattern, bool)
        owners, L = s.network.partition.owner_slot, s.L * seen
        M = self.update.gain(seen) if self.update else np.zeros((len(owners), len(seen)))
        G, E = s.B - L @ s.D, np.eye(len(s.A))[owners] - M @ s.C
        return s.A - L @ s.C, G @ G.T, E, ((M @ s.D) ** 2).sum(axis=1)


def _same(X: Array, Y: Array) -> bool:
    sizes = np.sqrt(abs(X.diagonal()))
    return bool((abs(X - Y) <= SETTLED * np.outer(sizes, sizes)).all())
