"""A client of a broker, on one thread. It queues nothing, and reconnects by itself.

Everything goes with QoS 0, as a message that had to be sent again would be late.
"""

from __future__ import annotations

import contextlib
import logging
import secrets
import select
import socket
import ssl
import time
from collections.abc import Iterable
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from coopexp.errors import InputError
from coopexp.live.broker import LOGIN, Broker
from coopexp.live.topics import Message

log = logging.getLogger(__name__)

TIMEOUT, RETRY, KEEPALIVE = 10.0, 0.25, 20  # Seconds.
BURST = 1000  # Messages read at once, so that a flood cannot keep a node from its samples.


class Connection:
    """It is `online` once it has subscribed. The broker sends the `will` if it is cut off."""

    def __init__(self, broker: Broker, topics: Iterable[str], will: Message | None = None) -> None:
        self.broker, self.topics, self.online = broker, list(topics), False
        self._inbox: list[Message] = []
        self._refusal: str | None = None
        self._retry = 0.0
        name = f"coopexp{secrets.token_hex(8)}"
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False
        )
        client.connect_timeout = TIMEOUT / 2
        client.on_socket_open, client.on_connect = self._opened, self._connected
        client.on_subscribe, client.on_message = self._subscribed, self._received
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.context())
        if will:
            client.will_set(will.topic, will.payload, retain=will.retained)

    def __enter__(self) -> Connection:
        """Connect and subscribe, or say why that fails."""
        broker, client = self.broker, self._client
        try:
            client.connect(broker.host, broker.port, KEEPALIVE)
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"The certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
                f"Name its authority's file with --ca, and the host as the certificate does."
            ) from None
        except OSError as error:
            advice = "Check the address, and that it runs" + " with TLS" * broker.tls
            raise InputError(
                f"No broker answers at {broker}: {error.strerror or error}. {advice}."
            ) from None
        end = time.monotonic() + TIMEOUT
        while not (self.online or self._refusal) and client.socket() and time.monotonic() < end:
            self._exchange(RETRY)
        if not self.online:
            silent = "does not answer as an MQTT broker. Check the port."
            closed = f"closed the connection. Check whether it wants mqtts://, or {LOGIN}."
            cause = self._refusal or (silent if client.socket() else closed)
            client.disconnect()
            raise InputError(f"{broker} {cause}")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def poll(self, seconds: float) -> list[Message]:
        """The messages that have come, after waiting up to so long for the first."""
        seconds = max(seconds, 0)
        if self._client.socket():
            self._exchange(seconds)
        elif (pause := self._retry - time.monotonic()) > 0:
            time.sleep(min(pause, seconds))
        else:
            with contextlib.suppress(OSError):
                self._client.reconnect()
            self._retry = time.monotonic() + RETRY
        if self.online and not self._client.socket():
            self.online = False
            log.warning("the connection to %s is lost, and is tried again", self.broker)
        messages, self._inbox = self._inbox, []
        return messages

    @property
    def clear(self) -> bool:
        """Whether a message would leave at once."""
        return self.online and not self._client.want_write()

    def publish(self, messages: Iterable[Message]) -> None:
        """Send them, or drop them while it is not online."""
        for topic, payload, retained in messages:
            if self.online:
                self._client.publish(topic, payload, retain=retained)

    def _exchange(self, seconds: float) -> None:
        client = self._client
        for _ in range(BURST):
            if not (sock := client.socket()):
                return
            decrypted = isinstance(sock, ssl.SSLSocket) and sock.pending()
            writers = [sock] * client.want_write()
            readable, writable, _ = select.select([sock], writers, [], 0 if decrypted else seconds)
            if writable:
                client.loop_write()
            if not (readable or decrypted):
                break
            client.loop_read()
            seconds = 0
        client.loop_misc()

    def _opened(self, client: Client, data: Any, sock: Any) -> None:
        # Otherwise a small packet waits some 40 ms for the acknowledgement of the one before.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _connected(self, client: Client, data: Any, flags: Any, reason: Any, more: Any) -> None:
        if reason.is_failure:
            self._refuse(f"refused the login: {str(reason).lower()}. Check {LOGIN}.")
        else:
            client.subscribe([(topic, 0) for topic in self.topics])

    def _subscribed(self, client: Client, data: Any, mid: int, reasons: Any, more: Any) -> None:
        if denied := [t for t, r in zip(self.topics, reasons, strict=False) if r.is_failure]:
            self._refuse(f"denies the topic {denied[0]}. Allow it in the broker's access list.")
            client.disconnect()
            return
        if self._retry:
            log.warning("the connection to %s is back", self.broker)
        self.online, self._refusal = True, None

    def _refuse(self, cause: str) -> None:
        if self._retry and cause != self._refusal:
            log.warning("%s %s", self.broker, cause)
        self._refusal = cause

    def _received(self, client: Client, data: Any, message: Any) -> None:
        self._inbox.append(Message(message.topic, message.payload, bool(message.retain)))
