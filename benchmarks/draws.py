"""Random detectable plants and a peer's norm, for the benchmarks and for the tests."""

from __future__ import annotations

import itertools

import control
import numpy as np

import coopexp as cx
from coopexp.numerics.arrays import balancing


def random_plant(seed: int, discrete: bool = False) -> cx.Plant:
    """Two to four subsystems of one to three states, in units from 10⁻³ to 10³.

    Most have unstable modes and a subsystem without sensors, and a quarter of the sensors read
    every state. Some have integrators or, in discrete time, delays and negative eigenvalues.
    """
    return _drawn(seed, discrete)[0]


def random_task(seed: int, discrete: bool = False) -> tuple[cx.Plant, dict[str, np.ndarray]]:
    """Such a plant with one to four actuators that can stabilise it, and weights for it.

    Every fourth has Q = I and R = I, whatever its units. The others have weights that suit the
    units within a factor of 10, and a fifth of their states has none.
    """
    (plant, unit), rng = _drawn(seed, discrete), np.random.default_rng([seed, discrete, 1])
    A = plant.A.toarray() * unit / unit[:, None]
    for most in itertools.count(4, 0.01):  # A repeated pole may need more.
        shape = plant.n, rng.integers(1, int(most) + 1)
        Bu = rng.standard_normal(shape) * (rng.random(shape) < 0.4)
        if Bu.any(axis=0).all() and _detectable(A.T, Bu.T, discrete):
            break
    Q = 10 ** rng.uniform(-1, 1, plant.n) / unit**2 * (rng.permutation(plant.n) < 0.8 * plant.n)
    weights = {"state_weight": Q, "input_weight": 10 ** rng.uniform(-1, 1, shape[1])}
    return plant.actuated(Bu=Bu * unit[:, None]), weights if seed % 4 else {}


def _drawn(seed: int, discrete: bool) -> tuple[cx.Plant, np.ndarray]:
    """The plant, and the units of its states."""
    rng = np.random.default_rng([seed, discrete])

    def sparse(density: np.ndarray | float, *shape: int) -> np.ndarray:
        return rng.standard_normal(shape) * (rng.random(shape) < density)

    while True:
        count = rng.integers(2, 5)
        home = np.repeat(np.arange(count), rng.integers(1, 4, count))
        n, reader = len(home), rng.integers(count, size=rng.integers(1, count + 2))
        A = sparse(np.where(home[:, None] == home, 0.8, 0.2), n, n)
        A = 0.6 * A if discrete else A - np.diag(rng.uniform(0, 1, n))
        A[:, rng.random(n) < 0.1] = 0
        wide = rng.random((len(reader), 1)) < 0.25
        C = sparse(np.where(wide, 1, 0.7 * (reader[:, None] == home)), len(reader), n)
        B = sparse(0.5, n, rng.integers(1, n + 1))
        if B.any() and C.any(axis=1).all() and _detectable(A, C, discrete):
            break
    unit = 10 ** rng.uniform(-3, 3, n)
    subsystems = {
        f"s{k + 1}": {
            "states": np.flatnonzero(home == k).tolist(),
            "sensors": np.flatnonzero(reader == k).tolist(),
        }
        for k in range(count)
    }
    plant = cx.Plant.from_matrices(
        A * unit[:, None] / unit,
        B * unit[:, None],
        C / unit,
        noise=10 ** rng.uniform(-1, 1, len(C)),
        subsystems=subsystems,
        period=1.0 if discrete else None,
    )
    return plant, unit


def control_norm(design: cx.Design) -> float:
    """python-control's H∞ norm from [ω₀ v, γ₀ η] to W^½ ε. Every disturbance counts once."""
    system, (gamma, omega) = design.error_system, design.reference
    A, B = (
        system.A.toarray(),
        np.hstack([system.B_v.toarray() / omega, system.B_eta.toarray() / gamma]),
    )
    values, vectors = np.linalg.eigh(design.W.toarray())
    C, d = (vectors * np.sqrt(np.maximum(values, 0))).T, balancing(A)
    model = control.ss(A * d / d[:, None], B / d[:, None], C * d, 0, system.time.period or 0)
    return float(control.linfnorm(model)[0])


def closed_loop(design: cx.Design) -> control.StateSpace:
    """The textbook's closed loop from (v, η) to z, on (x, x − x̂), for a plant without biases."""
    plant, law = design.network.plant, design.feedback
    A, B, C, Bu, Dv, F = (
        M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu, plant.Dv, law.F)
    )
    L, n = design.L.toarray()[design.network.partition.owner_slot], plant.n
    loop = np.block([[A - Bu @ F, Bu @ F], [0 * A, A - L @ C]])
    noise = np.block([[B, 0 * L], [B - L @ Dv, -L * plant.noise]])
    z = np.sqrt(np.r_[law.Q, law.R])[:, None] * np.block([[np.eye(n), 0 * A], [-F, F]])
    if law.full_state:
        loop, noise, z = loop[:n, :n], noise[:n], z[:, :n]
    d = balancing(loop)
    return control.ss(loop * d / d[:, None], noise / d[:, None], z * d, 0, plant.period or 0)


def _detectable(A: np.ndarray, C: np.ndarray, discrete: bool) -> bool:
    """Hautus's test, with a margin for rounding."""
    poles = np.linalg.eigvals(A)
    lasting = poles[abs(poles) > 1 - 1e-6] if discrete else poles[poles.real > -1e-6]
    pencils = (np.vstack([pole * np.eye(len(A)) - A, C]) for pole in lasting)
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > 1e-6 for pencil in pencils)
