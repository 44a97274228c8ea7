"""Random detectable plants and a peer's norm, for `random_plants.py` and for the tests."""

from __future__ import annotations

import control
import numpy as np

import coopexp as cx
from coopexp.numerics.arrays import balancing


def random_plant(seed: int, discrete: bool = False) -> cx.Plant:
    """Two to four subsystems of one to three states, in units from 10⁻³ to 10³.

    Most have unstable modes and a subsystem without sensors, and a quarter of the sensors read
    every state. Some have integrators or, in discrete time, delays and negative eigenvalues.
    """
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
    return cx.Plant.from_matrices(
        A * unit[:, None] / unit,
        B * unit[:, None],
        C / unit,
        noise=10 ** rng.uniform(-1, 1, len(C)),
        subsystems=subsystems,
        period=1.0 if discrete else None,
    )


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


def _detectable(A: np.ndarray, C: np.ndarray, discrete: bool) -> bool:
    """Hautus's test, with a margin for rounding."""
    poles = np.linalg.eigvals(A)
    lasting = poles[abs(poles) > 1 - 1e-6] if discrete else poles[poles.real > -1e-6]
    pencils = (np.vstack([pole * np.eye(len(A)) - A, C]) for pole in lasting)
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > 1e-6 for pencil in pencils)
