"""Shared by the tests. The dense formulas here are written apart from the package's."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "coopexp"]
EXAMPLE = {"alpha": 0.1, "gamma": 11.1, "omega": 8.4}
X0 = [
    *(1.41026676859035, -6.1103758317668, 7.34078421222469, -9.33134954902366, 5.60326300095945),
    *(-9.49466532788191, -3.94546210528991, 3.76855682189071, 8.4068230545413),
]


def public_data(name):
    """A file of the public collection beside the checkout; the test skips without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public data files are not beside this checkout")
    return path


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def latex_compiles(file):
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", file.name]
    return subprocess.run(command, cwd=file.parent, capture_output=True).returncode == 0


def wired(plant):
    return cx.graphs.required(cx.partitions.measured(plant))


def summary(path):
    return json.loads((Path(path) / "summary.json").read_text(encoding="utf-8"))


def star_holds(design):
    """(★) in its Riccati form, by dense eigenvalues."""
    s, P = design.error_system, design.certificate.P.toarray()
    A, Bv, Be = s.A.toarray(), s.B_v.toarray(), s.B_eta.toarray()
    noise = Bv / s.c @ Bv.T / design.omega**2
    M = A.T @ P + P @ A + design.alpha * P + design.W.toarray() + P @ noise @ P
    M += (P @ Be) @ (P @ Be).T / design.gamma**2
    return definite(P) and definite(-M)


def two_stars_hold(design):
    """(★★) as it is printed, by dense eigenvalues."""
    s, P = design.error_system, design.certificate.P.toarray()
    M = sp.hstack([s.A, s.B_v, s.B_eta]).toarray()
    rho = np.exp(-design.alpha * design.network.plant.period)
    sizes = np.r_[design.omega**2 * s.c, np.full(s.B_eta.shape[1], design.gamma**2)]
    supply = sp.block_diag([rho * P - design.W.toarray(), np.diag(sizes)]).toarray()
    return definite(P) and definite(supply - M.T @ P @ M)


def stepped(plant, T):
    """Euler's steps, which keep a plant sparse."""
    A = sp.eye_array(plant.n) + T * plant.A
    return cx.Plant.from_matrices(A, T * plant.B, plant.C, subsystems=plant.subsystems, period=T)


def definite(M):
    d = np.diag(M)
    return bool((d > 0).all() and np.linalg.eigvalsh(M / np.sqrt(np.outer(d, d))).min() > 0)


def random_network(seed, period=None):
    """A small sparse plant, partition and graph; some estimators lack sensors or disturbances."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(2, 8), rng.integers(1, 4)

    def sparse(rows, cols, density):
        return rng.standard_normal((rows, cols)) * (rng.random((rows, cols)) < density)

    A = sparse(n, n, 0.3) - np.diag(rng.uniform(0, 2, n) * (rng.random(n) < 0.8))
    C = sparse(rng.integers(0, n + 1), n, 0.35)
    plant = cx.Plant.from_matrices(
        A, sparse(n, rng.integers(1, 4), 0.4), C, noise=rng.uniform(0.3, 3, len(C))
    )
    plant = plant.sampled(period) if period else plant
    holds = rng.random((count, n)) < 0.25
    holds[rng.integers(count, size=n), np.arange(n)] = True
    holds[np.arange(count), rng.integers(n, size=count)] = True
    reader = rng.integers(count, size=len(C))
    for row, k in zip(C, reader, strict=True):
        holds[k] |= row != 0
    sensors = [np.flatnonzero(reader == k).tolist() for k in range(count)]
    partition = cx.partitions.explicit(plant, [np.flatnonzero(h).tolist() for h in holds], sensors)
    graphs = (cx.graphs.required, cx.graphs.overlap, cx.graphs.ring, cx.graphs.complete)
    return graphs[rng.integers(4)](partition)


def local_rates(design, x_hat, y):
    """The estimators as published: each sees its own sensors and its incoming links only."""
    network, part = design.network, design.network.partition
    A, C, L, K = (M.toarray() for M in (network.plant.A, network.plant.C, design.L, design.K))
    rates = np.zeros_like(x_hat)
    for k in range(part.count):
        slots, sensors = np.flatnonzero(part.estimator == k), np.flatnonzero(part.reader == k)
        held, own = part.state[slots], x_hat[slots]
        rate = A[np.ix_(held, held)] @ own
        rate += L[np.ix_(slots, sensors)] @ (y[sensors] - C[np.ix_(sensors, held)] @ own)
        for link in np.flatnonzero(network.links.target == k):
            j, state = network.links.source[link], network.links.state[link]
            message = x_hat[(part.estimator == j) & (part.state == state)].item()
            if network.links.fusion[link]:
                (mine,) = slots[held == state]
                rate += K[slots, mine] * (message - x_hat[mine])
            else:
                rate += A[held, state] * message
        rates[slots] = rate
    return rates


def every_link(period=None, seed=0):
    """A certified design with all four kinds of link, known inputs and an operating point.

    Its gains and P come from SciPy's Riccati solvers, not from a method of the package.
    """
    import scipy.linalg as la

    rng = np.random.default_rng(seed)
    A = -2 * np.eye(6) + 0.5 * np.eye(6, k=1) - 0.4 * np.eye(6, k=-2)
    C = [[1, 0, 0.5, 0, 0, -1], [0, 0, 0, 1, 0, 0], [0, 0.3, 0, 0, 1, 0]]
    plant = cx.Plant.from_matrices(
        A,
        rng.standard_normal((6, 2)),
        C,
        noise=[0.5, 1, 2],
        Bu=[[1, 0], [0, 0], [0, 0], [0, 2], [0, 0], [0, 0]],
        D=[[0, 0.5], [0, 0], [0, 0]],
        inputs=["heat", "fan"],
        operating_point={"x1": 20, "x4": -3, "heat": 5, "y1": 21, "y2": -3},
        subsystems={
            "a": {"states": ["x1", "x2"], "sensors": ["y1"]},
            "b": {"states": ["x3", "x4"], "sensors": ["y2"]},
            "c": {"states": ["x5", "x6"], "sensors": ["y3"]},
        },
    )
    part = cx.partitions.own(plant.sampled(period) if period else plant)
    network = cx.graphs.required(part.holding(np.array([2]), np.array([3])))
    network = network.with_innovations([1, 2, 0], [0, 0, 1])
    at = network.partition.estimator
    L = 0.3 * (period or 1) * rng.standard_normal((7, 3)) * network.heard.toarray()[at]
    K = (period or 1) * rng.random((7, 7)) * (at[:, None] == at) * (np.arange(7) == 4)
    W, gains = sp.eye_array(7, format="csr"), (sp.csr_array(L), sp.csr_array(K))
    bare = cx.Design(network, *gains, W, 0.01, (1.0, 1.0), None)
    F = bare.error_system.A.toarray()
    if period:
        P = la.solve_discrete_lyapunov(F.T * np.exp(0.005 * period), 2 * np.eye(7))
    else:
        P = la.solve_continuous_lyapunov(F.T + 0.005 * np.eye(7), -2 * np.eye(7))
    claim = cx.Certificate(sp.csr_array((P + P.T) / 2), 20.0, 20.0)
    return cx.Design(network, *gains, W, 0.01, (1.0, 1.0), claim)


def stepped_apart(design, x_hat, y, u):
    """x̂̇ or x̂⁺ with every kind of link, each estimator using only what reaches it."""
    network, part, links = design.network, design.network.partition, design.network.links
    plant = network.plant
    A, C, Bu, D = (M.toarray() for M in (plant.A, plant.C, plant.Bu, plant.D))
    L, K = design.L.toarray(), design.K.toarray()
    mine = [np.flatnonzero(part.estimator == k) for k in range(part.count)]
    rows = list(zip(links.source, links.target, links.state, links.kind, links.output, strict=True))

    innovation = {}
    for j, k in enumerate(part.reader):
        innovation[j] = y[j] - D[j] @ u - C[j, part.state[mine[k]]] @ x_hat[mine[k]]
        for source in (row[0] for row in rows if row[3] == 2 and row[4] == j):
            slots = mine[source]
            told = slots[part.owner[slots] & ~np.isin(part.state[slots], part.state[mine[k]])]
            innovation[j] -= C[j, part.state[told]] @ x_hat[told]

    result = np.zeros_like(x_hat)
    for k, slots in enumerate(mine):
        held = part.state[slots]
        result[slots] = A[np.ix_(held, held)] @ x_hat[slots] + Bu[held] @ u
        for j in np.flatnonzero(part.reader == k):
            result[slots] += L[slots, j] * innovation[j]
        for source, _, state, kind, output in (row for row in rows if row[1] == k):
            estimate = x_hat[(part.estimator == source) & (part.state == state)].sum()
            if kind == 0:
                result[slots] += A[held, state] * estimate
            elif kind == 1:
                (own,) = slots[held == state]
                result[slots] += K[slots, own] * (estimate - x_hat[own])
            elif kind == 3:
                result[slots] += L[slots, output] * innovation[output]
    return result
