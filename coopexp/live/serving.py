"""A node on a broker, by this machine's clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NoReturn

from coopexp.live.broker import Broker
from coopexp.live.connection import Connection
from coopexp.live.node import Node, Plan
from coopexp.live.payloads import encoded
from coopexp.live.site import Site
from coopexp.live.topics import Message


def serve(site: Site, broker: Broker, planned: Callable[[], Plan]) -> NoReturn:
    """Run until an exception, such as Ctrl-C's. The plan is asked for once it has subscribed."""
    will = Message(site.topics("status", site.name), encoded({"state": "offline"}), retained=True)
    with Connection(broker, site.subscriptions, will) as connection:
        node = Node(site, planned(), time.time())
        try:
            while True:
                for message in connection.poll(min(node.wake - time.time(), 1)):
                    node.receive(message, time.time())
                # By the clock, what cannot leave at once is dropped: it would be stale.
                node.connected = connection.clear if node.clock else connection.online
                connection.publish(node.advance(time.time()))
        finally:
            connection.publish([node.status("stopped")])
