"""Devices on a channel, written apart from the package: each knows only what reaches it."""

from collections import deque
from dataclasses import replace

import numpy as np

import coopexp as cx
from coopexp.plants.schedule import Schedule


def scheduled(plant, every=1, phase=0, dropout=0.0):
    p = len(plant.sensors)
    return replace(plant, schedule=Schedule(*(np.resize(x, p) for x in (every, phase, dropout))))


def designed(plant, norm="h2", leak="auto", within=1.1, seconds=4, **channel):
    network = cx.graphs.required(cx.partitions.own(plant))
    spec = cx.Spec(leak=leak, channel=cx.Channel(**channel))
    return cx.synthesis.sparse(network, spec, within, norm=norm, seconds=seconds)


class Devices:
    """Each has a window of the state: its own estimates, and what it receives or coasts.

    Every array has a last axis of independent trials. `arrives(source, target, round)` says in
    which of them a packet does.
    """

    def __init__(self, design, trials=1):
        network, plant = design.network, design.network.plant
        part, links, windows = network.partition, network.links, network.windows
        self.lag, self.home, self.reader = network.channel.lag(plant.period), part.home, part.reader
        self.C, self.D, self.Bu, A = (M.toarray() for M in (plant.C, plant.D, plant.Bu, plant.A))
        self.L = design.L.toarray()[part.owner_slot]
        self.states = [row[:3] for row in zip(*links.columns, strict=True) if row[3] == 0]
        self.innovations = [(*r[:2], r[4]) for r in zip(*links.columns, strict=True) if r[3] == 3]
        self.model = np.zeros((part.count, plant.n, plant.n))
        self.driven = np.zeros((part.count, plant.n, 1))
        self.model[self.home, np.arange(plant.n)] = windows.A.toarray()
        self.driven[self.home, np.arange(plant.n)] = 1
        for i, (_, k, state) in enumerate(self.states):
            coasts = windows.coast is not None
            self.model[k, state] = windows.coast.toarray()[i] if coasts else np.eye(plant.n)[state]
            self.driven[k, state] = coasts
        self.forecast = windows.forecast.toarray() if self.lag else np.eye(plant.n)
        self.held = sum((np.linalg.matrix_power(A, j) for j in range(self.lag)), 0 * A) @ self.Bu
        self.windows = np.zeros((part.count, plant.n, trials))
        nothing = np.zeros((plant.n, trials)), np.zeros((len(self.C), trials))
        self.queue = deque([nothing] * self.lag)

    @property
    def estimates(self):
        return self.windows[self.home, np.arange(len(self.home))]

    def step(self, u, y, arrives):
        """y is NaN where there is no reading."""
        w, packets = self.windows, {}

        def delivered(source, target, round):
            key = source, target, round * (not self.lag)
            if key not in packets:
                packets[key] = arrives(*key)
            return packets[key]

        states = self.queue[0][0] if self.lag else self.estimates
        for j, k, state in self.states:
            w[k, state] = np.where(delivered(j, k, 0), states[state], w[k, state])
        e = np.nan_to_num(y - np.einsum("jn,jnt->jt", self.C, w[self.reader]) - self.D @ u)
        self.queue.append((np.einsum("xn,xnt->xt", self.forecast, w[self.home]) + self.held @ u, e))
        heard = np.zeros((len(w), *e.shape))
        heard[self.reader, np.arange(len(e))] = e
        late = self.queue.popleft()[1]
        for j, k, sensor in self.innovations:
            heard[k, sensor] = np.where(delivered(j, k, 1), late[sensor], 0)
        self.windows = self.model @ w + self.driven * (self.Bu @ u)
        own = self.home, np.arange(len(self.home))
        self.windows[own] += np.einsum("xj,xjt->xt", self.L, heard[self.home])


def errors(design, v, eta, arrives, u=None, present=lambda: True):
    """x − x̂ at each sample. v and η have the axes (sample, channel, trial)."""
    plant, devices = design.network.plant, Devices(design, v.shape[2])
    x, found = np.zeros((plant.n, v.shape[2])), []
    u = np.zeros((len(v), len(plant.inputs), 1)) if u is None else u
    for k in range(len(v)):
        found.append(x - devices.estimates)
        y = plant.C @ x + plant.D @ u[k] + plant.Dv @ v[k] + plant.noise[:, None] * eta[k]
        due = (k % plant.readings.every == plant.readings.phase)[:, None]
        devices.step(u[k], np.where(due & present(), y, np.nan), arrives)
        x = plant.A @ x + plant.B @ v[k] + plant.Bu @ u[k]
    return np.array(found)
