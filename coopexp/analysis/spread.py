"""The covariance of a discrete design's error along a log, and its estimate after the reading.

With unit white w = (v, η), and e the innovations of the sensors that have a reading,

    ε⁺ = A ε + B w − L e        e = C ε + D w

ε has the errors of the estimates, and then those of the messages under way. A certified leak is
left out. `covariance` has the formula for the estimate after the reading.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from coopexp.analysis.covariance import hearing_of, update_gain
from coopexp.analysis.design import Design
from coopexp.analysis.lossy_spread import LossySpread
from coopexp.errors import InputError
from coopexp.estimator.loop import Loop
from coopexp.network.links import INNOVATION
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, alike
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.numerics.riccati import lyapunov
from coopexp.parameters import PLANT, Setting

ENTRIES = 2**22  # Of the matrices that are kept for the patterns of missing readings.
SETTLED = 1e-13  # The change of a correlation in a step, below which it is taken as constant.


@dataclass(frozen=True, eq=False)
class Spread:
    """Those matrices, dense, and the steady covariance X of ε while all that is due arrives.

    ε is H x less what is stored. Axis 0 of X, `cross` and `innovations` runs over the phases
    of the sensors' cycle.
    """

    network: Network
    H: Sparse
    A: Array
    B: Array
    L: Array
    C: Array
    D: Array

    @classmethod
    def required(cls, design: Design, wish: Setting) -> Spread:
        """Or else the reason why this design cannot meet the wish."""
        network, loop = design.network, Loop(design.open_loop, design.estimators.delay)
        plant, size = network.plant, max(loop.size, len(network.plant.sensors))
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
        A = loop.plus_identity(loop.matrices[0]).toarray()
        L = loop.matrices[2].toarray()
        B = np.pad((loop.H @ plant.B).toarray(), ((0, 0), (0, len(plant.sensors))))
        D = np.c_[plant.Dv.toarray(), np.diag(plant.noise)]
        spread = cls(network, loop.H, A, B, L, loop.C.toarray(), D)
        if design.unlinked or not len(spread.X):
            raise InputError(
                f"{wish} needs the error's covariance, and this design's error does not settle. "
                f"Leave it out, or take a certified design."
            )
        return spread

    def matrices(self, came: Array) -> tuple[Array, Array, Array, Array]:
        """F, G, C and D of ε⁺ = F ε + G w and e = C ε + D w, at a sample with these readings."""
        L = self.L * came
        return self.A - L @ self.C, self.B - L @ self.D, self.C, self.D

    @functools.cached_property
    def X(self) -> Array:
        """Empty if the error does not settle."""
        plant = self.network.plant
        steps = [_step(self, plant.readings.due(k)) for k in range(plant.readings.cycle)]
        whole, added = steps[0]
        for F, Q in steps[1:]:
            whole, added = F @ whole, F @ added @ F.T + Q
        if not np.isfinite(added).all() or (X := lyapunov(whole, added, plant.time)) is None:
            return np.zeros(0)
        phases = [X]
        for F, Q in steps[:-1]:
            phases.append(F @ phases[-1] @ F.T + Q)
        return np.array(phases)

    @functools.cached_property
    def cross(self) -> Array:
        """X Cᵀ, the steady covariance of ε with e."""
        return self.X @ self.C.T  # type: ignore[no-any-return]

    @functools.cached_property
    def innovations(self) -> Array:
        """The steady covariance of e."""
        return self.C @ self.cross + self.D @ self.D.T  # type: ignore[no-any-return]


def _step(spread: Spread | LossySpread, came: Array) -> tuple[Array, Array]:
    """F and Q of X⁺ = F X Fᵀ + Q."""
    F, G, _, _ = spread.matrices(came)
    return F, G @ G.T


class Update:
    """What a sample's innovations add to the estimate of each state by its owner.

    `came` marks the sensors with a reading, and if it is `lossy` then the links that delivered.
    """

    def __init__(self, spread: Spread, lossy: bool = False) -> None:
        self.spread, part, links = spread, spread.network.partition, spread.network.links
        # Estimators that hear the same sensors, and in the same way, share their solves.
        states: dict[tuple[tuple[int, ...], ...], list[int]] = {}
        for k, (slots, sensors) in enumerate(hearing_of(spread.network)):
            by = sensors = np.sort(sensors)
            if lossy:
                link = links.find(INNOVATION, np.full(len(sensors), k), sensors)
                by = np.where(link < 0, sensors, len(spread.C) + link)
            owned = part.state[slots[part.owner[slots]]]
            states.setdefault((tuple(sensors), tuple(by)), []).extend(owned)
        self.groups = [(np.array(x), *np.array(y)) for y, x in states.items() if x and y[0]]
        largest = max((len(x) * len(y) for x, y, _ in self.groups), default=1)
        self._gain = functools.lru_cache(min(ENTRIES // largest, 2**14))(self._gain_of)

    def __call__(self, e: Array, came: Array, phases: Array) -> Array:
        """For each row of innovations, in which NaN marks a missing reading."""
        e, change = np.where(np.isnan(e), 0, e), np.zeros((len(e), self.spread.network.plant.n))
        for group, (states, sensors, by) in enumerate(self.groups):
            heard = came[:, sensors] & came[:, by]
            for rows in alike(phases, *np.packbits(heard, axis=1).T.astype(int)):
                gain = self._gain(group, heard[rows[0]].tobytes(), int(phases[rows[0]]))
                change[np.ix_(rows, states)] = e[np.ix_(rows, sensors)] @ gain.T
        return change

    def gain(self, came: Array, phase: int) -> Array:
        """The matrix of one row, by state and sensor."""
        M = np.zeros((self.spread.network.plant.n, len(self.spread.C)))
        for group, (states, sensors, by) in enumerate(self.groups):
            heard = came[sensors] & came[by]
            M[np.ix_(states, sensors)] = self._gain(group, heard.tobytes(), phase)
        return M

    def _gain_of(self, group: int, heard: bytes, phase: int) -> Array:
        spread, (states, sensors, _) = self.spread, self.groups[group]
        cross = spread.cross[phase][np.ix_(spread.network.partition.owner_slot[states], sensors)]
        present = np.flatnonzero(np.frombuffer(heard, bool))
        return update_gain(cross, spread.innovations[phase][np.ix_(sensors, sensors)], present)


class ErrorBars:
    """The standard deviation of each owner's error, from row to row: after the `update`, if any.

    X is the covariance of ε at the coming row. It grows where readings or packets are missing.
    """

    def __init__(
        self, spread: Spread, X: Array, update: Update | None, lossy: LossySpread | None = None
    ) -> None:
        self.spread, self.update, self.network = lossy or spread, update, spread.network
        self.X = lossy.start(X) if lossy else X
        self._step = functools.lru_cache(max(ENTRIES // (3 * self.X.size), 2))(self._step_of)

    def __call__(self, came: Array, gaps: Array, phases: Array) -> Array:
        """For rows at which these `came`, each followed by so many periods without a reading."""
        variances = np.empty((len(came), self.network.plant.n))
        changes = (came[1:] != came[:-1]).any(axis=1) | (gaps[:-1] > 0) | (np.diff(phases) != 0)
        edges = np.r_[0, np.flatnonzero(changes) + 1, len(came)].tolist()
        with np.errstate(all="ignore"):
            for first, end in pairwise(edges):
                self._stretch(came[first].tobytes(), int(phases[first]), variances[first:end])
                if gaps[end - 1]:
                    self._cross(int(gaps[end - 1]), came.shape[1])
        return np.sqrt(np.maximum(variances, 0))  # type: ignore[no-any-return]

    def _stretch(self, came: bytes, phase: int, variances: Array) -> None:
        F, Q, E, noise = self._step(came, phase)
        for k in range(len(variances)):
            X, self.X = self.X, F @ self.X @ F.T + Q
            variances[k] = (E @ X * E).sum(axis=1) + noise
            if k % 16 == 15 and _same(X, self.X):
                variances[k:] = variances[k]
                return

    def _cross(self, periods: int, width: int) -> None:
        """By doubling, as a gap may be long. Its packets are taken to arrive."""
        F, Q = _step(self.spread, np.arange(width) >= len(self.network.plant.sensors))
        while periods:
            if periods % 2:
                self.X = F @ self.X @ F.T + Q
            F, Q, periods = F @ F, F @ Q @ F.T + Q, periods // 2

    def _step_of(self, pattern: bytes, phase: int) -> tuple[Array, Array, Array, Array]:
        """F and Q, and then E and `noise`: the variances are those of E ε, plus `noise`."""
        F, G, C, D = self.spread.matrices(came := np.frombuffer(pattern, bool))
        owners = self.network.partition.owner_slot
        M = self.update.gain(came, phase) if self.update else np.zeros((len(owners), len(C)))
        return F, G @ G.T, np.eye(len(F))[owners] - M @ C, ((M @ D) ** 2).sum(axis=1)


def _same(X: Array, Y: Array) -> bool:
    sizes = np.sqrt(abs(X.diagonal()))
    return bool((abs(X - Y) <= SETTLED * np.outer(sizes, sizes)).all())
