"""The Riccati and Lyapunov equations of a filter, in continuous and in discrete time.

Noises have unit size, and s = 1/t² stands for the level t; s = 0 gives Kalman's equations. With
F = A − L C and Q = B Bᵀ + L Lᵀ, a gain L has a level below t if and only if the bounded-real
equation

    F X + X Fᵀ + s X W X + Q = 0                      in continuous time,
    X = F Z Fᵀ + Q,   Z = (X⁻¹ − s W)⁻¹ ⪰ 0           in discrete time,

has a stabilising solution X ⪰ 0. The central filter is the gain with the least X.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, balancing
from coopexp.numerics.time import CONTINUOUS, Time

MAX_DOUBLINGS = 60


@dataclass(frozen=True, eq=False)
class Solution:
    """The stabilising solution Y, if there is one, and the eigenvalues of the Hamiltonian."""

    roots: Array
    Y: Array | None = None
    semidefinite: bool = False

    @property
    def valid(self) -> Array | None:
        """Y, if Y ⪰ 0."""
        return self.Y if self.semidefinite else None


def riccati(A: Array, Q: Array, G: Array, time: Time = CONTINUOUS) -> Solution:
    """The central filter's equation, for Q = B Bᵀ and G = CᵀC − s W, which may be indefinite:

        A Y + Y Aᵀ + Q − Y G Y = 0        or        Y = A Y (I + G Y)⁻¹ Aᵀ + Q

    SciPy's solvers are several times slower here, and do not tell when there is no solution.
    """
    d = units(drift := time.drift(A), Q, G)
    dd = np.outer(d, d)
    try:
        balanced = time.as_continuous(drift * d / d[:, None], Q / dd, G * dd)
    except np.linalg.LinAlgError:  # A root at −1.
        return Solution(np.zeros(0))
    # Its zeros may be rounding errors, which a second balancing would blow up.
    found = stabilising(*balanced, np.ones(len(A)))
    return found if found.Y is None else replace(found, Y=found.Y * dd)


def bounded_real(
    F: Array, Q: Array, W: Array, s: float, time: Time, shift: float | None = None
) -> tuple[Array, Array] | None:
    """X for a fixed gain, and the P of the dual equation; None if the level is not below s^−½.

    At s = 0 they are the two Gramians. `shift` is `time.cayley_shift` of a matrix near F.
    """
    try:
        return _doubling(*time.as_discrete(F, Q, W, s, shift or time.cayley_shift(F)), s)
    except np.linalg.LinAlgError:
        return None


def lyapunov(F: Array, Q: Array, time: Time) -> Array | None:
    """The steady covariance of a state that white noise drives; None if F is unstable."""
    d = balancing(time.drift(F))
    found = bounded_real(F * d / d[:, None], Q / np.outer(d, d), np.zeros(F.shape), 0.0, time)
    return None if found is None else found[0] * np.outer(d, d)


def stabilising(A: Array, Q: Array, R: Array, d: Array, tries: int = 2) -> Solution:
    """What the Hamiltonian's Schur form says of A Y + Y Aᵀ + Q − Y R Y = 0, in the units d."""
    n, scale = len(A), np.r_[1 / d, d]
    H = np.block([[A.T, -R], [-Q, -A]]) * scale / scale[:, None]
    try:
        T, U, stable = la.schur(H, sort="lhp")
    except (la.LinAlgError, ValueError):
        return Solution(np.zeros(0))
    # A 2 × 2 block of the real Schur form has the real part on its diagonal too.
    turn = np.sqrt(abs(np.diag(T, 1) * np.diag(T, -1)))
    roots = np.diag(T) + 1j * (np.r_[turn, 0] - np.r_[0, turn])
    if stable != n or abs(roots.real).min() <= 1e-13 * la.norm(H, 1):
        return Solution(roots)
    # Only a Lagrangian subspace gives a symmetric Y; roots on the axis spoil that.
    form = U[:n, :n].T @ U[n:, :n]
    if abs(form - form.T).max() > 1e-6:
        return Solution(roots)
    try:
        Y = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
    except np.linalg.LinAlgError:
        return Solution(roots)
    spectrum = la.eigvalsh(Y + Y.T)
    if tries > 1 and 1e10 < abs(spectrum).max() < np.inf:  # A mode is all but unseen.
        larger = 2.0 ** np.round(np.log2(np.maximum(abs(Y.diagonal()), 1)) / 4)
        if (again := stabilising(A, Q, R, d * larger, tries - 1)).Y is not None:
            return again
    if not abs(spectrum).max() < 1e14:
        return Solution(roots)
    negative = spectrum[0] < -1e-6 * max(spectrum[-1], 1.0) or la.eigvalsh(form + form.T)[0] < -1e-9
    return Solution(roots, (Y + Y.T) / 2 * np.outer(d, d), not negative)


def units(A: Array, Q: Array, R: Array) -> Array:
    """Powers of two d for which the states x / d balance that equation's Hamiltonian."""
    H = abs(np.block([[A.T, R], [Q, A]]))
    scale = balancing(H - np.diag(np.diag(H)))
    # That leaves out a state which nothing drives, or which drives nothing. With a diagonal, its
    # entries shrink to the size of the others.
    H *= scale / scale[:, None]
    scale = scale * balancing(H + 1e-2 * _radius(H) * np.eye(len(H)))
    d: Array = 2.0 ** np.round(np.log2(scale[len(A) :] / scale[: len(A)]) / 2)
    return d


def _doubling(E: Array, X: Array, P: Array, s: float) -> tuple[Array, Array] | None:
    """The stabilising solutions of two dual equations, given E, Q ⪰ 0 and W ⪰ 0 in this order:

        X = Q + E X (I − s W X)⁻¹ Eᵀ        P = W + Eᵀ P (I − s Q P)⁻¹ E

    They exist if E is stable and s ‖W^½ (zI − E)⁻¹ Q^½‖∞² < 1; otherwise the result is None.
    Each step doubles the horizon, and none depends on the units of the states.
    """
    I = np.eye(len(E))
    with np.errstate(all="ignore"):
        for _ in range(MAX_DOUBLINGS):
            E, X, P = _flushed(E), _flushed(X), _flushed(P)
            ME, MX = E, X
            if s:
                if (M := inverse(I - s * (X @ P))) is None:
                    return None
                ME, MX = M @ E, M @ X
            dX, dP, E = E @ MX @ E.T, E.T @ (P @ ME), E @ ME
            X, P = X + (dX + dX.T) / 2, P + (dP + dP.T) / 2
            growth = np.concatenate([_growth(dX, X), _growth(dP, P)])
            # Both solutions grow with the horizon, until the norm is exceeded within it.
            if not growth.min() > -1e-3 or not (size := abs(E).max()) < 1e100:
                return None
            if growth.max() < 1e-6 and size < 1e-5:
                return (X, P) if not s or _apart(X, P, s) else None
    return None


def inverse(M: Array) -> Array | None:
    """M⁻¹, or None unless det M > 0."""
    lu, pivots, _ = la.lapack.dgetrf(M)
    swaps = np.count_nonzero(pivots != np.arange(len(M)))
    if not np.sign(lu.diagonal()).prod() * (-1) ** swaps > 0:
        return None
    return _flushed(la.lapack.dgetri(_flushed(lu), pivots, lwork=64 * len(M))[0])


def _radius(H: Array, steps: int = 32) -> float:
    """About the spectral radius of a matrix without negative entries."""
    x, logs = np.ones(len(H)), []
    for _ in range(steps):
        if not 0 < (size := (x := H @ x).max(initial=0)) < np.inf:
            return 0.0
        x /= size
        logs.append(np.log(size))
    return float(np.exp(np.mean(logs[steps // 2 :])))


def _growth(step: Array, total: Array) -> Array:
    size = abs(total.diagonal())
    growth: Array = step.diagonal() / (size + 1e-14 * size.max() + 1e-300)
    return growth


def _apart(X: Array, P: Array, s: float) -> bool:
    """Whether X ⪰ 0 and s ρ(X P) < 1. Two eigenvalues that cross together keep the determinant."""
    d = np.sqrt(abs(X.diagonal()) + 1e-14 * X.diagonal().max() + 1e-300)
    values, vectors = la.eigh(X / np.outer(d, d), check_finite=False, driver="evd")
    root = d[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    gap = np.eye(len(X)) - s * (root.T @ P @ root)
    return bool(values[0] > -1e-6 * len(X) and la.lapack.dpotrf(gap)[1] == 0)


def _flushed(M: Array) -> Array:
    """Along a chain the entries fade to subnormal numbers, which make products slow."""
    return M if len(M) < 50 else np.where(abs(M) < 1e-100, 0.0, M)
