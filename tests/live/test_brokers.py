"""Nodes as processes on real brokers. No test assumes that a message comes in time."""

import time
from contextlib import ExitStack

import brokers
import numpy as np
import pytest
from brokers import Client
from controllers import controller
from nodes import replayed, signals, table

import coopexp as cx
from coopexp.estimator.packets import Packets
from coopexp.live.clock import Clock
from coopexp.live.node import Plan
from coopexp.live.processes import Processes
from coopexp.live.topics import Message, Topics
from helpers import every_link

pytestmark = pytest.mark.slow


def test_a_relay_between_the_nodes_gives_the_numbers_of_a_replay(broker):
    design, samples, rng = controller(0.2, cx.Channel(0.4, 0.05)), 40, np.random.default_rng(0)
    plant, packets = design.network.plant, Packets(design.estimators)
    u, y, _ = signals(plant, samples)
    spoilt, held = set(), []

    def relay():
        """Each node has a prefix of its own, so that its packets reach no other."""
        links = [m for m in client.heard if "/link/" in m.topic]
        client.heard = [m for m in client.heard if "/link/" not in m.topic]
        for topic, payload, _ in links:
            route, k, _ = packets.unpack(payload)
            if topic[0] == "abc"[route.source]:
                delays = [[], [0], [0, 0, 4], [1], [4]][rng.integers(5)]
                spoilt.update([(route, k + 2)] * (min(delays, default=4) == 4))
                message = Message("abc"[route.target] + topic[1:], payload)
                held.extend((clock.time(k + delay), message) for delay in delays)
        now = time.time()
        client.publish(message for due, message in held if due <= now)
        held[:] = [(due, message) for due, message in held if due > now]

    with Processes() as processes, Client(broker, "a/#", "b/#", "c/#") as client:
        for index, name in enumerate("abc"):
            processes.start_node(design, index, broker, Topics(name)).wait_until_ready()
            for k in range(samples):
                client.feed(plant, k, u[k], y[k], name)
        client.send("a/end", 0)
        client.until(lambda: client.on("a/end"))
        processes.begin(Plan(np.zeros(3), clock := Clock(0.04, time.time() + 0.2), first=0))
        topics = [f"{name}/estimate/{name}" for name in "abc"]
        client.until(lambda: all(client.last(t).get("sample", 0) > samples for t in topics), relay)

    arrives = np.ones((samples, len(design.network.links)), bool)
    for target, topic in enumerate(topics):
        for k, last in enumerate(
            estimate["last"] for estimate in client.on(topic)[1 : samples + 1]
        ):
            assert not last["unread"]
            for route in (route for route in packets.routes if route.target == target):
                lost = ["abc"[route.source], 2] in last["lost"]
                assert lost or (route, k) not in spoilt
                arrives[k, route.links] = not lost
    found = table(plant, (estimate for topic in topics for estimate in client.on(topic)), samples)
    assert found == pytest.approx(replayed(design, u, y, arrives), abs=1e-9)
    assert any("packets from" in str(status["problems"]) for status in client.on("b/status/b"))


def test_bad_messages_on_a_broker_are_counted_and_ignored(broker):
    design = every_link(0.1)
    plant, link = design.network.plant, "coopexp/link/b/a"
    u, y, _ = signals(plant, 4)
    other = Packets(every_link(0.1, 1).estimators)
    with Processes() as processes, Client(broker) as client:
        client.send("coopexp/reading/y1", {"value": 99, "sample": 0}, retained=True)
        client.until(lambda: client.heard)
        processes.start_nodes(design, broker, Topics())
        processes.begin(Plan(np.zeros(6), first=0))
        for payload in (b"", b"NaN", b"{", b"1" * 10**6):
            client.send("coopexp/reading/y1", payload)
        client.send(link, other.pack(other.routes[0], 0, np.ones(len(design.network.links))))
        status = "coopexp/status/a"
        client.until(lambda: len(client.last(status).get("ignored", ())) == 4)
        ignored = client.last(status)["ignored"]  # amqtt repeats a retained message.
        assert ignored.pop("retained") and ignored == {"malformed": 3, "huge": 1, "foreign": 1}
        for k in range(4):
            client.feed(plant, k, u[k], y[k])
        client.send("coopexp/clock", 3)
        topics = [f"coopexp/estimate/{name}" for name in "abc"]
        client.until(lambda: all(len(client.on(topic)) == 5 for topic in topics))
    found = table(plant, (estimate for topic in topics for estimate in client.on(topic)), 4)
    arrives = np.ones((4, len(design.network.links)), bool)
    assert found == pytest.approx(replayed(design, u, y, arrives), abs=1e-9)


@pytest.mark.parametrize("kind", brokers.KINDS)
def test_all_come_back_after_the_broker_is_killed_and_send_no_stale_command(kind, tmp_path):
    design, clock = controller(0.2), Clock(0.05)

    def commands(client, count):
        def readings():
            for name in design.network.plant.sensors:
                client.send(f"coopexp/reading/{name}", 1)
            time.sleep(0.01)  # Its own readings wake the client.

        topics = ["coopexp/command/u1", "coopexp/command/u2", "coopexp/estimate/b"]
        client.until(lambda: all(len(client.on(topic)) >= count for topic in topics), readings)
        assert not any(m.retained for m in client.heard if "/status/" not in m.topic)
        return client.on(topics[0]) + client.on(topics[1])

    with Processes() as processes, ExitStack() as first:
        broker = first.enter_context(brokers.running(kind, tmp_path))
        processes.start_nodes(design, broker, Topics())
        processes.begin(Plan(np.zeros(3), clock, settle=2))
        with Client(broker) as client:
            commands(client, 2)
        first.close()
        time.sleep(10 * clock.seconds)  # The outage.
        back = time.time()
        with brokers.running(kind, tmp_path, broker.port), Client(broker) as client:
            assert min(command["time"] for command in commands(client, 3)) > back - clock.seconds
            assert client.on("coopexp/estimate/b")[0]["packets"]["lost"] > 0
            assert not processes.ended()


def test_the_masts_are_held_up_through_a_broker(runs, broker):
    design, rng = cx.load_design(runs("masts")), np.random.default_rng(0)
    plant, x, angles = design.network.plant, np.array([0.02, 0, 0.02, 0, 0.02, 0]), []
    topics = [f"coopexp/command/{name}" for name in plant.inputs]
    with Processes() as processes, Client(broker, *topics) as client:
        processes.start_nodes(design, broker, Topics())
        processes.begin(Plan(np.zeros(6), first=0, settle=0))
        for k in range(80):
            client.send("coopexp/clock", k)
            client.until(lambda k=k: all(client.last(topic).get("sample") == k for topic in topics))
            u = np.array([client.last(topic)["value"] for topic in topics])
            client.feed(plant, k, [], plant.C @ x + plant.noise * rng.standard_normal(3))
            x = plant.A @ x + plant.Bu @ u + plant.B @ rng.standard_normal(plant.B.shape[1])
            angles.append(abs(x[::2]).max())
            assert abs(u).max() <= 2
    assert max(angles[50:]) < 0.02
