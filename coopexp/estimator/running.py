"""The estimators at work: their cells, and the messages that are under way."""

from __future__ import annotations

from collections import deque

import numpy as np

from coopexp.estimator.loop import Loop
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

    def start(self, deviation: Array) -> None:
        """Put the estimates, the inboxes and the messages under way at this state of the plant."""
        estimators, delay = self.estimators, len(self.under_way)
        self.cells = estimators.H @ deviation
        if delay:
            signals = (Loop(estimators, delay).H @ deviation)[estimators.slots :]
            self.under_way = deque(row[estimators.signal] for row in np.split(signals, delay)[::-1])
        elif estimators.feedback:  # The inboxes hold the commands as they are clipped.
            every = np.ones(len(estimators.packet), bool)
            self._receive(self.command(np.zeros(estimators.F.shape[0]), every), every)

    def command(self, u: Array, arrives: Array, x: Array | None = None) -> Array:
        """Begin a sample in closed loop: u with the commands in it, which then goes to `step`.

        Feedback of the full state takes x, with NaN where the model's prediction must do.
        """
        if x is not None:
            self.estimators.observe(self.cells, x)
        self._receive(u, arrives)
        return self.estimators.command(self.cells, u)

    def step(self, u: Array, y: Array, seen: Array, arrives: Array) -> Array:
        """One sample, with a reading where `seen`, and a message where one `arrives`.

        Returns the innovations.
        """
        estimators, s = self.estimators, self.cells
        self._receive(u, arrives)
        e = estimators.correct(s, u, y, seen)
        self.under_way.append(self._sent(s, u, e))
        np.copyto(s[estimators.slots :], self.under_way.popleft(), where=arrives)
        self.cells = estimators.predict(s, u, e, seen)
        return e  # type: ignore[no-any-return]

    def _receive(self, u: Array, arrives: Array) -> None:
        """The messages that do not wait for this sample's innovations."""
        s, due, e = self.cells, self.under_way, np.zeros(self.estimators.C.shape[0])
        np.copyto(s[self.estimators.slots :], due[0] if due else self._sent(s, u, e), where=arrives)

    def _sent(self, s: Array, u: Array, e: Array) -> Array:
        values = self.estimators.messages(s, u, e)
        return self.quantum * np.round(values / self.quantum) if self.quantum else values  # type: ignore[no-any-return]
