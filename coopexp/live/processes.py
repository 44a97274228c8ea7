"""The processes that `coopexp live` starts: a node for each estimator, and perhaps a broker."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from coopexp.analysis.design import Design
from coopexp.errors import InputError
from coopexp.live.broker import Broker
from coopexp.live.node import Plan
from coopexp.live.serving import serve
from coopexp.live.site import Site
from coopexp.live.topics import Topics

# A fork starts in milliseconds, and shares the design's memory. It is safe only on Linux.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
MAX_NODES = 200  # Each takes several of the 1,024 descriptors that `select` can watch.
GRACE = 3.0  # Seconds that a process has to end by itself.


class Child:
    """Runs `work(pipe, *arguments)`, which sends None once it is ready. It ends with its parent."""

    def __init__(self, name: str, work: Callable[..., None], *arguments: Any) -> None:
        self.name, (self.pipe, theirs) = name, CONTEXT.Pipe()
        self.process = CONTEXT.Process(target=_main, args=(theirs, work, arguments), daemon=True)
        self.process.start()
        theirs.close()

    def wait_until_ready(self) -> None:
        """Or raise its error."""
        try:
            error = self.pipe.recv()
        except EOFError:
            error = f"{self.name} ended while it started."
        if error:
            raise InputError(error)


class Processes:
    """They all end with the block."""

    def __init__(self) -> None:
        self.brokers: list[Child] = []
        self.nodes: list[Child] = []

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        for children in (self.nodes, self.brokers):  # The nodes take their leave on the broker.
            for child in children:
                child.process.terminate()
            end = time.monotonic() + GRACE
            for child in children:
                child.process.join(max(end - time.monotonic(), 0))
                child.process.kill()
                child.process.join()
                child.pipe.close()

    def start_broker(self, port: int) -> Broker:
        """amqtt on loopback."""
        broker = Broker("127.0.0.1", port)
        self.brokers.append(child := Child("The broker", _broker, broker))
        child.wait_until_ready()
        return broker

    def start_nodes(self, design: Design, broker: Broker, topics: Topics) -> None:
        """They subscribe, and then wait for `begin`."""
        names = design.network.partition.names
        if len(names) > MAX_NODES:
            raise InputError(
                f"This starts at most {MAX_NODES} processes, and the design has {len(names):,} "
                f"estimators. Start each with 'coopexp node', or design for fewer."
            )
        for child in [self.start_node(design, k, broker, topics) for k in range(len(names))]:
            child.wait_until_ready()

    def start_node(self, design: Design, index: int, broker: Broker, topics: Topics) -> Child:
        """One of them."""
        name = f"The node {design.network.partition.names[index]}"
        self.nodes.append(Child(name, _node, design, index, broker, topics))
        return self.nodes[-1]

    def begin(self, plan: Plan) -> None:
        """Set the nodes going."""
        for child in self.nodes:
            child.pipe.send(plan)

    def ended(self) -> list[Child]:
        """Those that run no more."""
        return [child for child in self.brokers + self.nodes if not child.process.is_alive()]


def _main(pipe: Any, work: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends them, in order.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.disable()  # The parent shows their statuses.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work(pipe, *arguments)
    except InputError as error:
        pipe.send(str(error))
    except KeyboardInterrupt:
        pass


def _end_with_parent() -> None:
    CONTEXT.parent_process().join()
    os._exit(1)


def _node(pipe: Any, design: Design, index: int, broker: Broker, topics: Topics) -> None:
    def planned() -> Plan:
        pipe.send(None)
        return pipe.recv()  # type: ignore[no-any-return]

    serve(Site(design, index, topics), broker, planned)


def _broker(pipe: Any, broker: Broker) -> None:
    from amqtt.broker import Broker as Server

    async def run() -> None:
        listener = {"type": "tcp", "bind": f"{broker.host}:{broker.port}"}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        config = {"listeners": {"default": listener}, "plugins": plugins}
        await Server(config | {"session_expiry_interval": 60}).start()
        pipe.send(None)
        await asyncio.Event().wait()

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # It has nothing to save.
    asyncio.run(run())  # asyncio sets TCP_NODELAY.
