"""A log played to the nodes, whose answers take the place of a replay's own filter."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import Failed, listing
from coopexp.live.clock import Clock
from coopexp.live.connection import Connection
from coopexp.live.node import Plan
from coopexp.live.payloads import encoded
from coopexp.live.processes import Processes
from coopexp.live.topics import Message, Topics
from coopexp.live.watch import Watch
from coopexp.logs.timing import Timed, Timing
from coopexp.numerics.arrays import Array
from coopexp.simulation.replay.certified import Certified
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.source import Rows

BATCH = 16  # Samples sent at once in lock-step. At most two batches are unanswered.
LEAD = 0.5  # Seconds from the plan to the first sample, by the clock.
PATIENCE = 30.0  # Seconds without an answer that is due.
GLANCE = 0.2  # Seconds between two looks at the processes.


class Player:
    """It has a filter's `start` and `run`. `show` is called whenever it has listened."""

    connection: Connection

    def __init__(
        self,
        design: Design,
        topics: Topics,
        clock: Clock | None,
        processes: Processes,
        watch: Watch,
        show: Callable[[], None],
    ) -> None:
        self.plant, self.partition = design.network.plant, design.network.partition
        self.topics, self.clock, self.processes = topics, clock, processes
        self.watch, self.show = watch, show
        self.signals = [topics("input", name) for name in self.plant.inputs]
        self.signals += [topics("reading", name) for name in self.plant.sensors]
        self.sent = self.answered = self.unread = 0
        self.interrupted = False
        self._answers: dict[int, dict[str, Any]] = {}  # By sample, and by node.
        self._heard = self._looked = time.time()

    def start(self, deviation: Array) -> None:
        """Set the nodes going from this state, at sample 0."""
        self.clock = self.clock and replace(self.clock, origin=time.time() + LEAD)
        self.processes.begin(Plan(deviation, self.clock, first=0))

    def run(self, u: Array, y: Array, spans: Array, gaps: Array) -> tuple[Array, Array]:
        """The deviations x̂ before each row, and the readings that they predict.

        After Ctrl-C it has only the rows that were answered.
        """
        samples = (self.sent + np.arange(len(y)) + np.cumsum(gaps) - gaps).astype(int).tolist()
        end = self.sent + len(y) + int(gaps.sum())
        rows, done = dict(zip(samples, np.c_[u, y], strict=True)), []
        self._heard = time.time()
        try:
            while self.answered < end:
                self._send(rows, end)
                self._listen(end)
                while self.answered < end and (result := self._result(self.answered)):
                    done += [result] * (self.answered in rows)
                    self.answered += 1
        except KeyboardInterrupt:
            if not (done or samples[0]):  # There is nothing to write.
                raise
            self.interrupted = True
        x = np.reshape([states for states, _ in done], (-1, self.plant.n)) - self.plant.offsets[0]
        predicted = np.reshape([readings for _, readings in done], (len(done), y.shape[1]))
        return x[:, self.partition.state], predicted

    def _send(self, rows: dict[int, Array], end: int) -> None:
        if self.clock:
            upto = math.floor(self.clock.position(time.time())) + 1
        else:
            upto = self.sent + BATCH * (self.sent - self.answered <= BATCH)
        gap, samples = np.full(len(self.signals), np.nan), range(self.sent, min(upto, end))
        for k in samples:
            values = (None if math.isnan(value) else value for value in rows.get(k, gap).tolist())
            payloads = (encoded({"value": value, "sample": k}) for value in values)
            self.connection.publish(map(Message, self.signals, payloads))
            self.sent = k + 1
        if samples and not self.clock:
            self.connection.publish([Message(self.topics("clock"), encoded(samples[-1]))])

    def _listen(self, end: int) -> None:
        pause, due = GLANCE, self._heard
        if self.clock:
            due = max(due, self.clock.time(self.answered + 1))
            if self.sent < end:
                pause = min(pause, self.clock.time(self.sent) - time.time())
        messages = self.connection.poll(pause)
        present = self.clock.position(time.time()) if self.clock else 0
        for name, estimate in self.watch.read(messages):
            if self.answered <= estimate["sample"] <= max(self.sent, present) + 1:
                self._answers.setdefault(estimate["sample"], {})[name] = estimate
        self.show()
        if (now := time.time()) > self._looked + GLANCE:
            self._looked = now
            if ended := self.processes.ended():
                raise Failed(f"{ended[0].name} has ended, so nothing is written.")
        if not self.connection.online:
            raise Failed("The connection to the broker is lost, so nothing is written.")
        if now > due + PATIENCE:
            heard = self._answers.get(self.answered + 1, {})
            silent = listing(name for name in self.partition.names if name not in heard)
            raise Failed(
                f"No estimate of sample {self.answered + 1} comes from {silent or 'a node'}, so "
                f"nothing is written. Check that the broker lets {self.topics.prefix}/# pass."
            )

    def _result(self, k: int) -> tuple[list[float], list[float]] | None:
        """Once all have gone past a sample: its states, and its predicted readings."""
        if any(len(self._answers.get(i, ())) < self.partition.count for i in (k, k + 1)):
            return None
        before, after = self._answers.pop(k).values(), self._answers[k + 1].values()
        if any(answer.get("restarts") for answer in after):
            raise Failed(f"The estimates overflow at sample {k}. 'coopexp estimate' tells why.")
        states = {x: value for answer in before for x, value in answer["states"].items()}
        readings = {y: v for answer in after for y, v in answer["last"]["predicted"].items()}
        self.unread += sum(len(answer["last"]["unread"]) for answer in after)
        self._heard = time.time()
        return [states[x] for x in self.plant.states], [readings[y] for y in self.plant.sensors]


class Played(Certified):
    """The design's estimators as the source of a replay, with the nodes taking the steps."""

    def __init__(self, player: Player, design: Design, options: Options, timing: Timing) -> None:
        super().__init__(design, options, timing)
        self.running = self.player = player

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn, until Ctrl-C."""
        for (s, spans, gaps), states, predicted, std in super().rows(pieces):
            if n := len(states):
                yield Rows(Timed(s[:n], spans[:n], gaps[:n]), states, predicted, std)
            if self.player.interrupted:
                return
