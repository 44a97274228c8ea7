"""The compiled C in one node's place, with the test between it and the broker."""

import brokers
import numpy as np
import pytest
from c_device import Device
from controllers import controller
from nodes import replayed, signals, table

import coopexp as cx
from coopexp.live.node import Plan
from coopexp.live.processes import Processes
from coopexp.live.site import Site
from coopexp.live.topics import Topics
from helpers import every_link

SAMPLES = 20


@pytest.mark.slow
@pytest.mark.parametrize("kind", brokers.KINDS)
def test_a_device_in_the_place_of_a_node_gives_the_same_estimates(compiled, kind, tmp_path):
    design = every_link(0.1) if kind == "amqtt" else controller(0.2, cx.Channel(0.4, 0.2))
    plant, delay, site = design.network.plant, design.estimators.delay, Site(design, 1, Topics())
    device, (u, y, _) = Device(compiled(design).library(), "b"), signals(plant, SAMPLES)

    def send(k, round):
        for i, route in enumerate(site.outgoing):
            if route.round == round:
                client.send(site.links[route], device.pack(i, k))

    def receive(k, round):
        def due():
            links = (m.payload for m in client.heard if m.topic.startswith("coopexp/link/"))
            packets = ((data, site.packets.unpack(data)) for data in links)
            return [data for data, p in packets if p.route in routes and p.sample == k - delay]

        routes = [route for route in site.incoming if route.round == round and k >= delay]
        client.until(lambda: len(due()) == len(routes))
        assert not any(device.unpack(data, k) for data in due())
        device.deliver(k, round)

    with (
        brokers.running(kind, tmp_path) as broker,
        Processes() as processes,
        brokers.Client(broker) as client,
    ):
        for index in (0, 2):
            processes.start_node(design, index, broker, Topics()).wait_until_ready()
        processes.begin(Plan(np.zeros(plant.n), first=0))
        for k in range(SAMPLES):
            client.feed(plant, k, u[k], y[k])
            client.send("coopexp/clock", k)
            device("estimates", device.state, x := np.zeros(len(site.slots)))
            names = [plant.states[i] for i in design.network.partition.state[site.slots]]
            client.send(
                "coopexp/estimate/b", {"sample": k, "states": dict(zip(names, x, strict=True))}
            )
            device("share", device.state)
            send(k, 0)
            receive(k, 2 if delay else 0)
            device("measure", device.state, u[k, site.inputs], y[k, site.sensors])
            send(k, 2)
            if not delay:
                receive(k, 2)
            device("advance", device.state)
        topics = [f"coopexp/estimate/{name}" for name in "abc"]
        client.until(lambda: all(len(client.on(topic)) >= SAMPLES for topic in topics))
    found = table(plant, (estimate for topic in topics for estimate in client.on(topic)), SAMPLES)
    arrives = np.ones((SAMPLES, len(design.network.links)), bool)
    arrives[:delay, design.network.links.target == 1] = False  # Its queue begins empty.
    assert found == pytest.approx(replayed(design, u, y, arrives), abs=1e-9)
