"""The central filter over a log of any length, and its smoother over one that fits in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.simulation.kalman.steps import Steps
from coopexp.simulation.kalman.system import Belief, Record, System

PIECE = 2**20  # Numbers in the covariances of the rows that are filtered at once.
MAX_BYTES = 2**31  # For a pass back over the rows.
KEPT = 14  # The n × n matrices then held for each row, at uneven times; half as many are p wide.


class Found(NamedTuple):
    """For each row: the estimate of x, and the predicted C z, each with its standard deviation.

    `spread` is that of the innovation, and NaN without a reading.
    """

    x: Array
    std: Array | None
    predicted: Array
    spread: Array

    def split(self, at: Array) -> Iterator[Found]:
        """In pieces, which begin at these rows after the first."""
        for rows in map(slice, [0, *at], [*at, None]):
            std = None if self.std is None else self.std[rows]
            yield Found(self.x[rows], std, self.predicted[rows], self.spread[rows])


class Kalman:
    """`estimate` is predicted, filtered or smoothed. `belief` is that before the next row."""

    def __init__(self, steps: Steps, start: Belief, estimate: str, std: bool) -> None:
        self.steps, self.belief, self.estimate, self.std = steps, start, estimate, std
        self.units: Array | None = None

    def run(self, rows: Record) -> Found:
        """Go on over these rows. A smoother must be given all at once."""
        if self.estimate == "smoothed":
            system = System.of(self.steps, rows)
            passed, smoother = system.smoothed(self.belief, "state", *["state_cov"] * self.std)
            return self._found(system, passed, smoother, np.ones(self.steps.size))
        # Where the rows are even and no P is kept, a row costs little memory, and a call much time.
        light = not self.std and (rows.lengths[:-1] == rows.lengths[0]).all()
        p, n = self.steps.C.shape
        size = max(1, PIECE // (p * p + (n if light else n * n)))
        starts = range(0, len(rows.y), size)
        parts = zip(*(self._filtered(rows.part(slice(k, k + size))) for k in starts), strict=True)
        x, std, predicted, spread = parts
        return Found(
            np.vstack(x), np.vstack(std) if self.std else None, *map(np.vstack, (predicted, spread))
        )

    def _filtered(self, rows: Record) -> Found:
        system = System.of(self.steps, rows)
        passed = system.filtered(self.belief, every_P=self.std, units=self.units)
        d = np.ones(self.steps.size) if self.units is None else self.units
        z, P = (
            np.asarray(M)[..., -1] for M in (passed.predicted_state, passed.predicted_state_cov)
        )
        self.belief = Belief(z * d, P * d * d[:, None])
        if (variances := np.diag(self.belief.P)).min() > 0:
            # The least so far, since a gap must not loosen the test of having settled.
            self.units = np.fmin(np.sqrt(variances), np.inf if self.units is None else d)
        return self._found(system, passed, passed, d)

    def _found(self, system: System, passed: Any, source: Any, units: Array) -> Found:
        count, n = len(system.y), self.steps.plant.n
        x = np.asarray(getattr(source, f"{self.estimate}_state")).T[:count, :n] * units[:n]
        std = None
        if self.std:
            P = np.asarray(getattr(source, f"{self.estimate}_state_cov"))
            std = np.sqrt(np.maximum(P.diagonal()[:count, :n], 0)) * units[:n]
        predicted = np.asarray(passed.predicted_state).T[:count] @ (system.C * units).T
        variances = system.by_sensor(np.asarray(passed.forecast_error_cov).diagonal())
        return Found(x, std, predicted, np.sqrt(variances) * system.noise)


def most_rows(steps: Steps) -> int:
    """How many rows a pass back may have."""
    p, n = steps.C.shape
    return MAX_BYTES // (8 * KEPT * (n * n + p * (n + p) // 2 + 16))
