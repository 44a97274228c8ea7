"""One estimator at work: messages and times go in, and messages come out.

A sample is the record's command, correct and predict, with a wait for what each of them needs.
A wait ends when all is there, and at the latest at its quarter of the sample:

    0     estimates and parts, or on a channel with delay the packets that are due; then commands
    1/4   readings and inputs
    2/4   the neighbours' commands
    3/4   innovations; then the next estimate

Feedback of the full state needs the readings first, so its estimates are due at 2/4 and its
commands at 3/4. Without a clock the nodes go in lock-step: each waits until all is there, and goes
no further than the sample that the topic `clock` names.
"""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coopexp.estimator.packets import BadPacket
from coopexp.estimator.running import Running
from coopexp.live.clock import Clock
from coopexp.live.health import WINDOW, Health
from coopexp.live.intake import Intake
from coopexp.live.payloads import encoded
from coopexp.live.site import Signal, Site
from coopexp.live.topics import Message
from coopexp.logs.codes import HUGE
from coopexp.numerics.arrays import Array

log = logging.getLogger(__name__)

READINGS_DUE, INNOVATIONS_DUE = 0.25, 0.75  # In parts of a sample.
DUE, DUE_WITH_FULL_STATE = (0.0, 0.5), (0.5, 0.75)  # Of the estimates, and of the commands.
ESTIMATES, COMMANDS, INNOVATIONS = range(3)  # The rounds.
BEHIND = 1000  # Samples that a node makes up for. After a longer pause it joins anew.
HEARTBEAT = 1.0  # Seconds between two statuses, while nothing changes.


@dataclass(frozen=True, eq=False)
class Plan:
    """How the nodes of a network run.

    `start` is the state's deviation at the sample `first`, which by default is the clock's next.
    With `settle`, commands leave, once a node has been informed for so many samples.
    """

    start: Array
    clock: Clock | None = None
    first: int | None = None
    settle: int | None = None


class Wait(NamedTuple):
    """Until `over`, or by the clock until `deadline`, in samples."""

    deadline: float
    over: Callable[[], bool]


class Node:
    """It steps the whole record, with 0 in the cells of the other estimators.

    Set `connected` to false while messages cannot leave.
    """

    cells: Array
    unsettled: int  # The samples for which it must yet be informed, before it commands.
    _steps: Iterator[Wait]
    _wait: Wait

    def __init__(self, site: Site, plan: Plan, now: float) -> None:
        self.site, self.plan, self.record, self.clock = site, plan, site.record, plan.clock
        self.x0, self.u0, self.y0 = site.plant.offsets
        neighbours = (site.names[route.source] for route in site.incoming)
        self.health = Health(site.plant, site.sensors, neighbours, site.design.network.channel.loss)
        self.connected, self.now, self.restarts = True, now, 0
        self.inputs = np.full(len(self.u0), np.nan)  # The last values, as deviations.
        self.held = dict.fromkeys((site.plant.inputs[j] for j in site.inputs), 0)  # For samples.
        self._out: list[Message] = []
        self._problems: dict[tuple[str, str], str] = {}
        self._logged: dict[tuple[str, str], int] = {}
        self._reported: tuple[float, Any] = -math.inf, None
        self._restart(plan.start)
        self._join(plan.first)

    def receive(self, message: Message, now: float) -> None:
        """Keep a message for its sample, or count it as ignored."""
        self._set_time(now)
        present = max(self.sample, int(self._position))
        self.intake.receive(message, present, math.ceil(self._position - READINGS_DUE))

    def advance(self, now: float) -> list[Message]:
        """Do all that can be done at this time, and return what is to be sent."""
        self._set_time(now)
        with np.errstate(all="ignore"):
            while self._wait.over() or self._position >= self._wait.deadline:
                self._wait = next(self._steps)
        state, (then, said) = (self._state, self._problems.keys()), self._reported
        if state != said or not then <= now < then + HEARTBEAT:
            self._reported = now, state
            self._out.append(self.status())
        out, self._out = self._out, []
        return out if self.connected else []

    @property
    def wake(self) -> float:
        """The time at which `advance` has work, even if no message comes."""
        beat = self._reported[0] + HEARTBEAT
        return min(beat, self.clock.time(self._wait.deadline)) if self.clock else beat

    def status(self, state: str | None = None) -> Message:
        """Its state, and how its links and sensors compare with the certificate."""
        design = self.site.design
        certified = bool(design.certificate or design.control_certificate)
        content = {
            "state": state or self._state,
            "sample": self.sample,
            "design": f"{self.site.packets.fingerprint:08x}",
            "certified": certified and not self._problems,
            "problems": list(self._problems.values()),
            "restarts": self.restarts,
            "held": self.held,
        }
        topic = self.site.topics("status", self.site.name)
        return Message(topic, encoded(content | self.health.figures()), retained=True)

    def _sample(self) -> Iterator[Wait]:
        record, site, k = self.record, self.site, self.sample
        full_state = bool(record.feedback and record.feedback.full_state)
        u, e = np.zeros(len(self.u0)), np.zeros(len(self.y0))
        first, second = DUE_WITH_FULL_STATE if full_state else DUE
        self._publish_estimate()
        if full_state:
            yield from self._tick()
            yield self._signals(self._may_command)
            record.observe(self.cells, y := self._take_signals())
        self._send(ESTIMATES, u, e)
        yield from self._receive(INNOVATIONS if record.delay else ESTIMATES, k + first)
        yield from self._tick()
        commands = self._command()
        if not full_state:
            yield self._signals(commands is not None)
            y = self._take_signals()
        u = np.nan_to_num(self.inputs)
        if commands is not None:
            u[site.actuators] = commands
            self.inputs[site.actuators] = 0  # Where an actuator goes when they stop.
        self._send(COMMANDS, u, e)
        yield from self._receive(COMMANDS, k + second)
        seen = ~np.isnan(y)
        predicted = self.y0 - record.correct(self.cells, u, e)
        e = record.correct(self.cells, u, y, seen)
        self._send(INNOVATIONS, u, e)
        if not record.delay:
            yield from self._receive(INNOVATIONS, k + INNOVATIONS_DUE)
        self.cells = np.where(site.cells, record.predict(self.cells, u, e, seen), 0)
        self._close(predicted)

    def _samples(self) -> Iterator[Wait]:
        while True:
            yield from self._sample()

    def _close(self, predicted: Array) -> None:
        """Judge the sample, and go to the next."""
        site = self.site
        if not abs(np.r_[self.cells, predicted[site.sensors]]).max() < HUGE:
            log.warning("%s: the estimates overflow, and start again at rest", site.name)
            self.restarts += 1
            self._restart(np.zeros(site.plant.n))
            predicted = self.y0
        self._last["predicted"] = {site.plant.sensors[j]: predicted[j] for j in site.sensors}
        change = 1 if self.health.blind or not self.connected else -1
        self.unsettled = min(max(self.unsettled + change, 0), self.plan.settle or 0)
        self._judge()
        self.sample += 1

    def _judge(self) -> None:
        site, found = self.site, self.health.problems()
        for j in site.inputs[np.isnan(self.inputs[site.inputs])]:
            if self.plan.settle is None or j not in site.actuators:
                name = site.plant.inputs[j]
                found["unknown", name] = f"no value of {name} has come"
        for key in found.keys() - self._problems.keys():
            if abs(self.sample - self._logged.get(key, math.inf)) > WINDOW:  # It may come and go.
                self._logged[key] = self.sample
                log.warning("%s: outside the certificate: %s", site.name, found[key])
        if self._logged and not found:
            self._logged.clear()
            log.warning("%s: links and sensors are as certified again", site.name)
        self._problems = found

    def _restart(self, deviation: Array) -> None:
        running = Running(self.record, self.record.delay)
        running.start(deviation)
        self.cells = np.where(self.site.cells, running.cells, 0)
        self.unsettled, self._under_way = self.plan.settle or 0, list(running.under_way)

    def _join(self, sample: int | None) -> None:
        """Begin at a sample. What a common start has under way stands in for the first packets."""
        site = self.site
        self.sample = max(math.ceil(self._position), 0) if sample is None else sample
        self.intake = Intake(site, self.health, self.sample)
        self.mailbox = self.intake.mailbox
        for ahead, messages in enumerate(self._under_way if sample is not None else []):
            for route in site.incoming:
                self.mailbox.replace(route, self.sample + ahead, messages[route.links])
        self._last: dict[str, Any] = {}
        self._steps, self._wait = self._samples(), Wait(-math.inf, lambda: True)

    def _set_time(self, now: float) -> None:
        back = self.clock is not None and now < self.now - self.clock.seconds
        self.now = now
        if back or self._position > self.sample + BEHIND:
            log.warning("%s: the clock has jumped, so it joins anew", self.site.name)
            self.unsettled = self.plan.settle or 0
            self._join(None)

    @property
    def _position(self) -> float:
        """The time in samples. In lock-step no deadline ever comes."""
        return self.clock.position(self.now) if self.clock else -1.0

    @property
    def _state(self) -> str:
        if self.plan.settle is None or not self.site.actuators.size:
            return "estimating"
        return "settling" if self.unsettled or self.health.blind else "commanding"

    @property
    def _may_command(self) -> bool:
        return self._state == "commanding" and self.connected and self._position < self.sample + 1

    def _tick(self) -> Iterator[Wait]:
        yield Wait(self.sample, lambda: not self.clock and self.sample <= self.intake.allowed)

    def _signals(self, commanding: bool) -> Wait:
        own = {Signal("input", int(j)) for j in self.site.actuators} if commanding else set()
        awaited = self.site.signals.keys() - own
        return Wait(
            self.sample + READINGS_DUE,
            lambda: all((value := self.mailbox.peek(s)) and value.final for s in awaited),
        )

    def _take_signals(self) -> Array:
        """The readings' deviations, with NaN for a missing one. An input keeps its last value."""
        y = np.full(len(self.y0), np.nan)
        for signal, name in self.site.signals.items():
            if (value := self.mailbox.take(signal)) is None:
                self._last["unread"].append(name)
            number = value.number if value else math.nan
            if signal.kind == "reading":
                y[signal.place] = number - self.y0[signal.place]
            elif math.isnan(number):
                self.held[name] += 1
            else:
                self.inputs[signal.place], self.held[name] = number - self.u0[signal.place], 0
        self.health.readings(y[self.site.sensors])
        return y

    def _receive(self, round: int, deadline: float) -> Iterator[Wait]:
        routes = [route for route in self.site.incoming if route.round == round]
        yield Wait(deadline, lambda: all(self.mailbox.peek(r) is not None for r in routes))
        for route in routes:
            values, source = self.mailbox.take(route), self.site.names[route.source]
            self.health.packet(source, values is not None)
            if values is None:
                self._last["lost"].append([source, round])
            else:
                self.cells[self.record.slots + route.links] = values

    def _send(self, round: int, u: Array, e: Array) -> None:
        site = self.site
        if routes := [route for route in site.outgoing if route.round == round]:
            messages = self.record.messages(self.cells, u, e)
            for route in routes:
                with contextlib.suppress(BadPacket):  # It overflows, which `_close` mends.
                    packet = site.packets.pack(route, self.sample, messages)
                    self._out.append(Message(site.links[route], packet))

    def _command(self) -> Array | None:
        """Send the commands, if it may, and return their deviations."""
        site, feedback = self.site, self.record.feedback
        if feedback is None or not self._may_command:
            return None
        u = self.record.command(self.cells, 0 * self.u0)
        if not np.isfinite(u).all():
            return None
        values = np.clip(u + self.u0, *feedback.limits.T)  # The sum may round past a limit.
        for j in site.actuators:
            self._publish("command", site.plant.inputs[j], value=values[j])
        return u[site.actuators]  # type: ignore[no-any-return]

    def _publish_estimate(self) -> None:
        site, part = self.site, self.record.network.partition
        owned = site.slots[part.owner[site.slots]]
        pairs = zip(part.state[owned], self.cells[owned], strict=True)
        states = {site.plant.states[i]: value + self.x0[i] for i, value in pairs}
        counts = {"packets": self.health.packets, "restarts": self.restarts}
        self._publish("estimate", site.name, states=states, last=self._last, **counts)
        self._last = {"lost": [], "unread": []}

    def _publish(self, kind: str, name: str, **content: Any) -> None:
        time = self.clock.time(self.sample) if self.clock else self.now
        payload = encoded({"sample": self.sample, "time": time, **content})
        self._out.append(Message(self.site.topics(kind, name), payload))
