"""A check of a design on a channel by the recipe of run-folder.md, with nothing of the package."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg as la
import scipy.sparse as sp

from helpers import ROOT, definite, summary


def table(name):
    return pd.read_parquet(Path("a", f"{name}.parquet"))


def matrix(entries, name, *shape):
    found = entries[entries.matrix == name]
    return sp.coo_array((found.value, (found.row, found.col)), shape=shape).toarray()


class Network:
    """With delay and loss, and with one slot for each state, in the order of the states."""

    def __init__(self):
        self.told, self.sensors, links = summary("a"), table("sensors"), table("links")
        self.home, windows = table("partition").estimator.to_numpy(), table("windows")
        n, m, p, q = (len(table(name)) for name in ("states", "disturbances", "sensors", "inputs"))
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "Bu": (n, q)}
        self.A, self.B, self.C, self.Bu = (matrix(table("plant"), k, *x) for k, x in shapes.items())
        self.reader = self.sensors.estimator.to_numpy()
        self.L = matrix(table("gains"), "L", n, p)
        self.cut, self.forecast = (matrix(windows, name, n, n) for name in ("A", "forecast"))
        self.coast = {k: matrix(windows[windows.estimator == k], "coast", n, n) for k in self.home}
        coupling = links[links.kind == "coupling"].sort_values(["target", "state"])
        self.coupling = coupling[["source", "target", "state"]].to_numpy(int)
        self.news = links[links.kind == "innovation"][["source", "target", "output"]].to_numpy(int)
        self.sent, self.read = np.unique(self.coupling[:, 2]), np.unique(self.news[:, 2])
        self.packets = sorted(set(zip(links.source, links.target, strict=True)))
        d = math.ceil(self.told["channel"]["delay"] / self.told["period"] - 1e-9)
        self.powers = [np.linalg.matrix_power(self.A, j) for j in range(d)]
        queue = [np.vstack([M[self.sent], 0 * self.C[self.read]]) for M in self.powers[::-1]]
        self.H = np.vstack([np.eye(n), *queue, np.eye(n)[self.coupling[:, 2]]])

    def step(self, z, y, u, arrives, present):
        n, count, reader = len(self.A), len(self.sent) + len(self.read), self.reader
        queue, stand_ins = np.split(z[n:], [count * len(self.powers)])
        states, news = np.split(queue[-count:], [len(self.sent)])
        w = {k: z[:n] * (self.home == k)[:, None] for k in self.home}
        for (j, k, i), stand_in in zip(self.coupling, stand_ins, strict=True):
            w[k][i] = states[self.sent == i][0] if arrives[j, k] else stand_in
        e = np.array([y[j] - self.C[j] @ w[k] for j, k in enumerate(reader)]) * present[:, None]
        heard = {k: e * (reader == k)[:, None] for k in self.home}
        for j, k, sensor in self.news:
            heard[k][sensor] = news[self.read == sensor][0] * arrives[j, k]
        push = self.Bu @ u
        held = sum(self.powers) @ push
        return np.vstack(
            [
                *(
                    self.cut[i] @ w[k] + push[i] + self.L[i] @ heard[k]
                    for i, k in enumerate(self.home)
                ),
                *(self.forecast[i] @ w[self.home[i]] + held[i] for i in self.sent),
                e[self.read],
                queue[:-count],
                *(self.coast[k][i] @ w[k] + push[i] for _, k, i in self.coupling),
            ]
        )

    def holds(self, name, shrink=1.0):
        """(★★★) for one of the stored P, as a sum over every pattern of losses."""
        told, sensors, size = self.told, self.sensors, len(self.H)
        sizes = [size, self.B.shape[1], len(sensors), *self.Bu.shape]
        e, v, eta, x, u = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        y = self.C @ x + sensors.noise.to_numpy()[:, None] * eta
        truth, stored = self.H @ (self.A @ x + self.B @ v + self.Bu @ u), table("certificate")
        cycle, W = math.lcm(*sensors.every), matrix(stored, "W", size, size)
        P = [matrix(stored[stored.phase == i], name, size, size) for i in range(cycle)]
        inputs = {
            "P": {"omega": v, "gamma": eta},
            "P_leak": {"leak": x},  # W is I.
            "P_input_leak": {"input_leak": u},
        }[name]
        supply = [(shrink * told["metrics"][k]) ** 2 * np.eye(len(w)) for k, w in inputs.items()]
        chances = np.r_[[told["channel"]["loss"]] * len(self.packets), sensors.dropout]
        for i in range(cycle):
            margin = la.block_diag(np.exp(-told["alpha"] * told["period"]) * P[i] - W, *supply)
            due = (i % sensors.every == sensors.phase).to_numpy()
            for come in map(np.array, itertools.product([True, False], repeat=len(chances))):
                arrives = dict(zip(self.packets, come, strict=False))
                present = come[len(arrives) :] & due
                after = truth - self.step(self.H @ x - e, y, u, arrives, present)
                after = after @ np.vstack([e, *inputs.values()]).T
                chance = np.where(come, 1 - chances, chances).prod()
                margin -= chance * after.T @ P[(i + 1) % cycle] @ after
            if not (definite(P[i]) and definite(margin)):
                return False
        return True


def test_the_run_folder_is_described_well_enough_to_check_a_channel(coopexp):
    Path("model.yaml").write_text(
        "{A: [[0.9, 0.2, 0.002], [-0.2, 0.8, 0.1], [0.1, 0, 0.7]], Bu: [1, 0, 0], sample_time: 1,"
        " C: [[1, 0, 0], [0, 0, 1]], subsystems: {a: [x1], b: [x2], c: [x3]}, dropout: 0.1,"
        " B: [[1, 0], [0, 1], [1, 1]], every: {y2: [2, 1]}}"
    )
    settings = ["channel.delay=2", "channel.loss=0.2", "synthesis.leak=0.9", "synthesis.seconds=2"]
    settings += ["synthesis.norm=h2", "synthesis.alpha=0.01", "pipeline=design", "hydra.run.dir=a"]
    assert coopexp("design", "model.yaml", *settings).status == 0
    network = Network()
    for name in ("P", "P_leak", "P_input_leak"):
        assert network.holds(name) and not network.holds(name, shrink=0.9), name
    page = (ROOT / "docs" / "run-folder.md").read_text(encoding="utf-8")
    for file in Path("a").glob("*.parquet"):
        row, *_ = re.findall(rf"^\| [^|]*`{file.stem}`.*", page, re.MULTILINE)
        assert all(f"`{column}`" in row for column in pd.read_parquet(file)), file
    assert all(f"`{key}`" in page for key in summary("a"))
