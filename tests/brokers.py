"""Brokers that a test starts on loopback, and a client that waits for what they carry."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import time

import amqtt.broker  # noqa: F401  Once, and not again in each fork.
import pytest

from coopexp.commands.loopback import free_port
from coopexp.live.broker import Broker
from coopexp.live.connection import Connection
from coopexp.live.processes import Processes
from coopexp.live.topics import Message, Topics

KINDS = ["amqtt", "mosquitto"]
PATIENCE = 120  # Seconds, which only a failure takes.


def program(name):
    folders = os.pathsep.join([os.environ["PATH"], "/usr/local/sbin", "/usr/sbin"])
    return shutil.which(name, path=folders) or pytest.skip("Mosquitto is not installed")


def until(condition, pause=0.02):
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(pause)
    return found


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(kind, folder, port=None, settings="allow_anonymous true"):
    """A broker, which is killed at the end without a word to its clients."""
    if kind == "amqtt":
        with Processes() as processes:
            yield processes.start_broker(port or free_port())
        return
    port, file = port or free_port(), folder / "mosquitto.conf"
    lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", "log_dest none"]
    file.write_text("\n".join([*lines, f"listener {port} 127.0.0.1", settings, ""]))
    with subprocess.Popen([program("mosquitto"), "-c", file]) as process:
        try:
            until(lambda: process.poll() is not None or listens(port))
            assert process.poll() is None
            yield Broker("127.0.0.1", port)
        finally:
            process.kill()


class Client(Connection):
    """It keeps all that it hears, in order."""

    def __init__(self, broker, *topics):
        super().__init__(broker, topics or ["coopexp/#"])
        self.heard = []

    def send(self, topic, content, retained=False):
        payload = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.publish([Message(topic, payload, retained)])

    def feed(self, plant, k, u, y, prefix="coopexp"):
        for kind, names, values in [("input", plant.inputs, u), ("reading", plant.sensors, y)]:
            for name, value in zip(names, values, strict=False):
                self.send(Topics(prefix)(kind, name), {"value": value, "sample": k})

    def until(self, condition, meanwhile=lambda: None):
        def look():
            meanwhile()
            self.heard += self.poll(0.02)
            return condition()

        return condition() or until(look, 0)

    def on(self, topic):
        """The JSON that came there."""
        return [json.loads(m.payload) for m in self.heard if m.topic == topic]

    def last(self, topic):
        found = (json.loads(m.payload) for m in reversed(self.heard) if m.topic == topic)
        return next(found, {})
