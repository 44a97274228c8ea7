"""The H∞ norm of W^½ (sI − A)⁻¹ B for a stable A: exact if dense, a lower bound if sparse.

In discrete time, s runs over the unit circle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Sparse, balancing
from coopexp.numerics.figure import Kind
from coopexp.numerics.krylov import ritz
from coopexp.numerics.time import CONTINUOUS, Time


@dataclass(frozen=True, eq=False)
class Peak:
    """The largest gain, with the frequency and the complex unit input that reach it."""

    gain: float
    frequency: float
    direction: Array
    kind: Kind = Kind.EXACT


def peak(
    A: Array,
    B: Array,
    W: Array,
    tolerance: float = 1e-7,
    near: float | None = None,
    time: Time = CONTINUOUS,
) -> Peak:
    """The norm, by the level sets of Bruinsma and Steinbuch. `near` guesses its frequency."""
    A = time.drift(A)
    scale = balancing(A)
    A, B, W = A * scale / scale[:, None], B / scale[:, None], W * np.outer(scale, scale)
    T, U = la.rsf2csf(*la.schur(A))
    poles, B_schur, W_schur = time.exponent(np.diag(T)), U.conj().T @ B, U.conj().T @ W @ U
    if poles.real.max() >= 0:
        return Peak(np.inf, 0.0, np.zeros(B.shape[1]))
    if not B.any():
        return Peak(0.0, 0.0, np.zeros(B.shape[1]))

    def at(frequency: float) -> Peak:
        shifted = time.point(1j * frequency) * np.eye(len(T)) - T
        X = la.solve_triangular(shifted, B_schur, check_finite=False)
        values, vectors = la.eigh(X.conj().T @ W_schur @ X, subset_by_index=[B.shape[1] - 1] * 2)
        if not values.size:  # LAPACK may find none where all are equal.
            values, vectors = np.linalg.eigh(X.conj().T @ W_schur @ X)
        return Peak(np.sqrt(max(values[-1], 0)), frequency, vectors[:, -1])

    resonant = abs(poles[np.argsort(-poles.real / abs(poles))[:6]].imag)
    fastest = time.fastest(abs(np.diag(T)).max())
    spread = np.geomspace(min(abs(poles).min(), fastest), fastest, 8)
    guesses = np.r_[0, resonant, spread] if near is None else np.r_[0, near, resonant[0], spread[4]]
    best = max(map(at, np.unique(guesses)), key=lambda p: p.gain)
    while best.gain > 0:
        level = best.gain * (1 + tolerance)
        roots = time.exponent(time.crossings(A, B @ B.T / level, W / level))
        # Rounding moves crossings off the axis, and a false one costs only an evaluation.
        crossing = abs(roots.real) <= 1e-3 * abs(roots) + 1e-12 * fastest
        edges = np.unique(np.r_[0, abs(roots[crossing].imag), time.nyquist])
        middles = np.r_[(edges[1:] + edges[:-1]) / 2, np.sqrt(edges[2:] * edges[1:-1])]
        better = max(map(at, middles), key=lambda p: p.gain, default=best)
        if better.gain <= level:
            return max(best, better, key=lambda p: p.gain)
        best = better
    return best


def peak_from_below(
    A: Sparse, B: Sparse, W: Sparse, frequencies: Array, time: Time = CONTINUOUS
) -> Peak:
    """A gain that some input really reaches, from Lanczos steps at and between `frequencies`."""
    if B.nnz == 0:
        return Peak(0.0, 0.0, np.zeros(B.shape[1]))
    A, I, B_T = time.drift(A), sp.eye_array(A.shape[0]), sp.csr_array(B.T)
    # Smooth inputs often excite a network most, and a random start alone has little of them.
    start = np.random.default_rng(0).standard_normal(B.shape[1]) + 1 + 0j

    def at(frequency: float, start: Array, steps: int) -> Peak:
        lu = splu(sp.csc_array(time.point(1j * frequency) * I - A), panel_size=1, relax=1)
        gram: Callable[[Array], Array] = lambda u: B_T @ lu.solve(W @ lu.solve(B @ u), "H")  # noqa: E731
        values, _, vector = ritz(gram, start, steps)
        top = int(values.real.argmax())
        return Peak(np.sqrt(max(values[top].real, 0)), frequency, vector(top), Kind.LOWER)

    grid = np.unique(np.r_[0, frequencies])
    found = [at(frequency, start, 6) for frequency in grid]
    k = int(np.argmax([p.gain for p in found]))

    def loss(frequency: float) -> float:
        found.append(at(frequency, start, 6))
        return -found[-1].gain

    bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    minimize_scalar(loss, bounds=bounds, method="bounded", options={"maxiter": 6})
    best = max(found, key=lambda p: p.gain)
    return at(best.frequency, best.direction, 40)


def level_guess(X: Array, Y: Array, s: float = 0.0) -> float:
    """About the H∞ norm: twice the Hankel norm, which for a first-order lag is exact.

    X and Y are the two Gramians, or a bounded-real equation's solution at s and its adjoint.
    """
    x, size = np.sqrt(abs(X.diagonal())) * np.linspace(1, 2, len(X)), 0.0
    for _ in range(8):
        x = X @ (y := Y @ (x / (np.linalg.norm(x) or 1.0)))
        size = abs(x @ Y @ x) / (abs(y @ x) or 1.0)
    hankel = size / (1 + s * size)
    return float(2 * np.sqrt(hankel) / (1 + s * hankel))
