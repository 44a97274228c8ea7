"""What a node makes of a message: it is kept for its sample, or counted and ignored."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

from coopexp.estimator.packets import BadPacket, Fault
from coopexp.live.health import Health
from coopexp.live.mailbox import Mailbox
from coopexp.live.payloads import Ignored, reading
from coopexp.live.site import Signal, Site
from coopexp.live.topics import Message
from coopexp.logs.codes import HUGE

log = logging.getLogger(__name__)


class Value(NamedTuple):
    """A reading or input. One without a sample's number may yet be followed by a newer one."""

    number: float
    final: bool


class Intake:
    """It fills a mailbox from the sample `first` on. `allowed` is what the topic `clock` says."""

    def __init__(self, site: Site, health: Health, first: int) -> None:
        self.site, self.health, self.allowed = site, health, -1
        self.mailbox = Mailbox([*site.incoming, *site.signals], first)

    def receive(self, message: Message, present: int, upcoming: int) -> None:
        """It is the sample `present`, and the readings of `upcoming` are due next."""
        site = self.site
        if message.topic not in site.subscriptions:  # amqtt passes on others' retained ones.
            return
        if message.retained:  # Its age is unknown.
            self._count("retained")
        elif message.topic in site.carried:
            for signal, field in site.carried[message.topic]:
                with self._counted():
                    self._put_value(signal, *reading(message.payload, field), present, upcoming)
        elif message.topic == site.topics("clock"):
            with self._counted():
                self._allow(reading(message.payload)[0])
        else:
            with self._counted():
                self._put_packet(message, present)

    def _put_value(
        self, signal: Signal, number: float, sample: int | None, present: int, upcoming: int
    ) -> None:
        if sample is None:
            sample = max(self.mailbox.open[signal], upcoming)
            self.mailbox.replace(signal, sample, Value(number, final=False))
        else:
            self.mailbox.put(signal, sample, Value(number, final=True), present)

    def _put_packet(self, message: Message, present: int) -> None:
        site, delay = self.site, self.site.record.delay
        try:
            route, sample, values = site.packets.unpack(message.payload)
        except BadPacket as error:
            raise Ignored("foreign" if error.fault == Fault.FINGERPRINT else "malformed") from None
        addressed = route.target == site.index and site.links[route] == message.topic
        if not addressed or abs(values).max() >= HUGE:
            raise Ignored("malformed")
        try:
            self.mailbox.put(route, sample + delay, values, present + delay)
        except Ignored as error:
            self.health.packets["late"] += error.why == "late"
            raise

    def _allow(self, sample: float) -> None:
        if math.isnan(sample):
            raise Ignored("malformed")
        self.allowed = int(sample)

    @contextlib.contextmanager
    def _counted(self) -> Iterator[None]:
        try:
            yield
        except Ignored as error:
            self._count(error.why)

    def _count(self, why: str) -> None:
        if not self.health.ignored[why]:
            log.warning("%s: ignores a message that is %s", self.site.name, why)
        self.health.ignored[why] += 1
