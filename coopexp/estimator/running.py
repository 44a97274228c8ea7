"""The estimators at work: their cells, and the messages that are under way."""

from __future__ import annotations

from collections import deque

import numpy as np

from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array


class Running:
    """Messages take `delay` samples, and are rounded to a multiple of `quantum`."""

    def __init__(self, estimators: Estimators, delay: int = 0, quantum: float = 0.0) -> None:
        self.estimators, self.quantum = estimators, quantum
        self.cells = np.zeros(estimators.cells)
        self.under_way = deque([np.zeros(estimators.cells - estimators.slots)] * delay)

    @property
    def estimates(self) -> Array:
        """x̂, before the next reading."""
        return self.cells[: self.estimators.slots]

    def step(self, u: Array, y: Array, seen: Array, arrives: Array) -> Array:
        """One sample, with a reading where `seen`, and a message where one `arrives`.

        Returns the innovations.
        """
        estimators, s = self.estimators, self.cells
        inbox, due = s[estimators.slots :], self.under_way
        np.copyto(inbox, due[0] if due else self._sent(s, u, np.zeros_like(y)), where=arrives)
        e = estimators.correct(s, u, y, seen)
        due.append(self._sent(s, u, e))
        np.copyto(inbox, due.popleft(), where=arrives)
        self.cells = estimators.predict(s, u, e, seen)
        return e  # type: ignore[no-any-return]

    def _sent(self, s: Array, u: Array, e: Array) -> Array:
        values = self.estimators.messages(s, u, e)
        return self.quantum * np.round(values / self.quantum) if self.quantum else values  # type: ignore[no-any-return]
