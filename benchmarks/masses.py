"""Sparse state feedback for 50 masses on springs, beside the published counts. About a minute.

python benchmarks/masses.py

F. Lin, M. Fardad and M. Jovanović, Design of optimal sparse feedback gains via the alternating
direction method of multipliers, IEEE Transactions on Automatic Control (2013).
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import scipy.linalg as la
from harness import report, trial

import coopexp as cx

PUBLISHED = {0.800: 468, 2.307: 290, 7.798: 98}  # Non-zero gains, by percent above LQR's cost.
ROUNDING = 0.0005  # Of those percentages.
R = 10.0


def designed(percent: float, masses: int = 50) -> dict[str, Any]:
    """Each state is a subsystem. The cost is a variance, from SciPy's Lyapunov equation."""
    I = np.eye(masses)
    T = np.eye(masses, k=1) - 2 * I + np.eye(masses, k=-1)
    A, B, Q = np.block([[0 * I, I], [T, 0 * I]]), np.vstack([0 * I, I]), np.eye(2 * masses)
    subsystems = {f"s{k}": {"states": [k], "sensors": [k]} for k in range(len(A))}
    plant = cx.Plant.from_matrices(A, B, Q, Bu=B, subsystems=subsystems)
    start, within = time.process_time(), (1 + (percent + ROUNDING) / 100) ** 0.5
    design = cx.control(plant, feedback="state", input_weight=R, within=within)
    seconds, F = time.process_time() - start, design.feedback.F.toarray()
    assert la.eigvals(A - B @ F).real.max() < 0
    P = la.solve_continuous_lyapunov((A - B @ F).T, -Q - R * F.T @ F)
    lqr = la.solve_continuous_are(A, B, Q, R * I)
    return {
        "published_percent": percent,
        "published_gains": PUBLISHED.get(percent),
        "percent": 100 * (np.trace(B.T @ P @ B) / np.trace(B.T @ lqr @ B) - 1),
        "gains": np.count_nonzero(F),
        "cpu_seconds": seconds,
    }


if __name__ == "__main__":
    report("masses", [trial(designed, percent) for percent in PUBLISHED])
