"""Nodes in made-up time, in which a sample lasts 1, and the replay to compare them with."""

import heapq
import itertools
import json
from collections import defaultdict

import numpy as np

from coopexp.estimator.running import Running
from coopexp.live.clock import Clock
from coopexp.live.node import Node, Plan
from coopexp.live.site import Site
from coopexp.live.topics import Message, Topics


class Air:
    """`relay` gives the times that the copies of a link's message take; by default one of 1/64."""

    def __init__(self, design, start=None, relay=lambda message: [1 / 64], topics=None, **plan):
        self.design, self.plant, self.relay = design, design.network.plant, relay
        self.topics, self.now, self.queue, self.order = (
            topics or Topics(),
            -1,
            [],
            itertools.count(),
        )
        self.start, self.plan = np.zeros(self.plant.n) if start is None else start, plan
        self.heard, self.nodes = defaultdict(list), {}
        for name in design.network.partition.names:
            self.boot(name, first=0)

    def boot(self, name, first=None):
        site = Site(self.design, self.design.network.partition.names.index(name), self.topics)
        self.nodes[name] = Node(site, Plan(self.start, Clock(1.0), first, **self.plan), self.now)

    def send(self, message, after=0.0):
        heapq.heappush(self.queue, (self.now + after, next(self.order), message))

    def feed(self, k, u, y):
        """Absolute values, with NaN for none."""
        signals = [("input", self.plant.inputs, u), ("reading", self.plant.sensors, y)]
        for kind, names, values in signals:
            for name, value in zip(names, values, strict=False):
                if not np.isnan(value):
                    payload = json.dumps({"value": value, "sample": k}).encode()
                    self.send(Message(self.topics(kind, name), payload))

    def play(self, u, y, first=0):
        for k, row in enumerate(zip(u, y, strict=True), first):
            self.run(k)
            self.feed(k, *row)
        self.run(first + len(y) - 1 / 8)

    def run(self, end):
        while True:
            while self.queue and self.queue[0][0] <= self.now:
                message = heapq.heappop(self.queue)[2]
                for node in self.nodes.values():
                    if node.connected and message.topic in node.site.subscriptions:
                        node.receive(message, self.now)
            for message in (m for node in self.nodes.values() for m in node.advance(self.now)):
                if "/link/" in message.topic:
                    for delay in self.relay(message):
                        self.send(message, delay)
                else:
                    self.heard[message.topic].append(json.loads(message.payload))
                    assert message.retained == ("/status/" in message.topic)
            if self.now >= end:
                return
            wakes = [node.wake for node in self.nodes.values()]
            self.now = min([end, *wakes, *(entry[0] for entry in self.queue[:1])])

    def on(self, kind, name):
        return self.heard[self.topics(kind, name)]

    def status(self, name):
        return json.loads(self.nodes[name].status().payload)

    def estimates(self, samples):
        return table(
            self.plant, (e for name in self.nodes for e in self.on("estimate", name)), samples
        )


def table(plant, estimates, samples):
    """The states in these messages, with a row for each sample."""
    found = np.full((samples, plant.n), np.nan)
    for estimate in estimates:
        for name, value in estimate["states"].items() if estimate["sample"] < samples else ():
            found[estimate["sample"], plant.states.index(name)] = value
    return found


def replayed(design, u, y, arrives, start=None):
    """The same table from the whole network in one process. `arrives` is by sample and link."""
    record, plant = design.estimators, design.network.plant
    running, (x0, u0, y0), rows = Running(record, record.delay), plant.offsets, []
    running.start(np.zeros(plant.n) if start is None else start)
    for k in range(len(y)):
        rows.append(running.estimates[design.network.partition.owner_slot] + x0)
        running.step(u[k] - u0, y[k] - y0, ~np.isnan(y[k]), arrives[k])
    return np.array(rows)


def signals(plant, samples, seed=0):
    """Absolute inputs, readings and states of a simulated plant."""
    rng, (x0, u0, y0) = np.random.default_rng(seed), plant.offsets
    u, x = rng.standard_normal((samples, len(u0))), np.zeros((samples, plant.n))
    for k in range(samples - 1):
        v = rng.standard_normal(plant.B.shape[1])
        x[k + 1] = plant.A @ x[k] + plant.Bu @ u[k] + plant.B @ v
    y = x @ plant.C.T + u @ plant.D.T + plant.noise * rng.standard_normal((samples, len(y0)))
    return u + u0, y + y0, x + x0
