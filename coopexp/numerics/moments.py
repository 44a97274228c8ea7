"""Second moments of a periodic linear system with multiplicative noise.

    x⁺ = F x + B w + N (δ ∘ s),        s = S x + D w + Z (δ ∘ s)

The δ have mean 0 and the covariance `mask`, and are drawn anew at each step. An entry of s depends
only on the δ of earlier rounds, so Z is nilpotent. Axis 0 of every array runs over the phases of
the cycle. All of it is dense.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.numerics.krylov import arnoldi

ROUNDS = 4  # Estimates, commands, readings, innovations.
NEGLIGIBLE = 1e-8  # The size of a power of F, or of its remainder, that no longer counts.
TINY = 1e-50  # Smaller entries of a power would become subnormal, which is very slow.
DOUBLINGS = 40  # A mode that outlasts 2⁴⁰ cycles is taken as unstable.
COMPRESSED = 200  # Rows, from which a power of F is tried for low rank.
KRYLOV = 60
NEWTON_STEPS = 30

Solver: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Stochastic:
    """The system above. Its states should be of like size."""

    F: Array
    B: Array
    N: Array
    S: Array
    D: Array
    Z: Array
    mask: Array

    def noise(self, direct: Array) -> Array:
        """The second moment Ω of δ ∘ s, where `direct` is that of S x + D w."""
        omega = self.mask * direct
        for _ in range(self._later_rounds):
            omega = self.mask * (direct + self.Z @ omega @ self.Z.mT)
        return omega

    def forcing(self) -> Array:
        """What unit white noise w adds to the second moment of x⁺."""
        return self.B @ self.B.mT + self.N @ self.noise(self.D @ self.D.mT) @ self.N.mT

    def steady(self, Q: Array, tolerance: float = 1e-9) -> Array | None:
        """The periodic X⁺ = F X Fᵀ + N Ω Nᵀ + Q; None if F is unstable.

        The mean system's equation is solved directly, and Ω by Arnoldi's method. For Q ≻ 0 the
        system is stable in the mean square if, and only if, X ≻ 0.
        """
        if (mean := self._mean_solver) is None:
            return None
        X, used = mean(Q), self.mask != 0
        solved: list[Array] = []  # The last echo, which is the whole answer if there is only one.

        def spread(X: Array) -> Array:
            return self.noise(self.S @ X @ self.S.mT)[used]

        def echo(entries: Array) -> Array:
            omega = np.zeros(used.shape)
            omega[used] = entries
            return mean(self.N @ omega @ self.N.mT)

        def apply(entries: Array) -> Array:
            solved[:] = [echo(entries)]
            return spread(solved[0])

        if not (size := np.linalg.norm(first := spread(X))):
            return X
        for V, H, residual in arnoldi(apply, first, KRYLOV):
            weights = np.linalg.solve(np.eye(len(H)) - H, np.eye(len(H))[0])
            if residual * abs(weights[-1]) <= tolerance:
                return X + size * (weights[0] * solved[0] if len(H) == 1 else echo(weights @ V))
        return None

    def adjoint(self, W: Array, tolerance: float = 1e-9) -> Array | None:
        """The periodic P = Fᵀ P⁺ F + Sᵀ Λ S + W, for which xᵀPx is the expected cost to come."""
        P = self._dual.steady(W[::-1], tolerance)
        return None if P is None else np.roll(P[::-1], 1, axis=0)

    def stable(self) -> bool:
        """Whether E xᵀx decays."""
        P = self.adjoint(np.broadcast_to(np.eye(self.F.shape[1]), self.F.shape), 1e-4)
        return P is not None and definite(P)

    def times_moment(self, X: Array, M: Array) -> Array:
        """The second moment of (x, w, δ ∘ s) times M, where X is that of x and w is unit white."""
        n, q = self.B.shape[1:]
        omega = self.noise(self.S @ X @ self.S.mT + self.D @ self.D.mT)
        return np.hstack([X @ M[:, :n], M[:, n : n + q], omega @ M[:, n + q :]])

    def cost_to_go(self, P: Array) -> Array:
        """The quadratic form in (x, w) that gives the expected x⁺ᵀ P⁺ x⁺."""
        ahead, (T, S) = np.roll(P, -1, axis=0), self._joined
        form: Array = T.mT @ ahead @ T + S.mT @ self.multipliers(ahead) @ S
        return form

    def multipliers(self, ahead: Array) -> Array:
        """Λ: what s costs through δ, if x⁺ costs `ahead`."""
        return self._dual.noise((self.N.mT @ ahead @ self.N)[::-1])[::-1]

    def fed_back(self, K: Array) -> Stochastic:
        """With K x added to w."""
        return replace(self, F=self.F + self.B @ K, S=self.S + self.D @ K)

    def damped(self, factor: float) -> Stochastic:
        """With x⁺ multiplied by this factor."""
        return replace(self, F=factor * self.F, B=factor * self.B, N=factor * self.N)

    @cached_property
    def _later_rounds(self) -> int:
        """The length of the longest chain in which one δ acts on the s of the next."""
        depends, chained = self.Z.any(axis=0), np.ones(self.Z.shape[1], bool)
        return sum(bool((chained := depends @ chained).any()) for _ in range(ROUNDS - 1))

    @cached_property
    def _joined(self) -> tuple[Array, Array]:
        return np.dstack([self.F, self.B]), np.dstack([self.S, self.D])

    @cached_property
    def _dual(self) -> Stochastic:
        F, N, S, Z, mask = (M[::-1].mT for M in (self.F, self.S, self.N, self.Z, self.mask))
        return Stochastic(F, F[:, :, :0], N, S, S[:, :, :0], Z, mask)

    @cached_property
    def _mean_solver(self) -> Solver | None:
        """From Q to the periodic X⁺ = F X Fᵀ + Q."""
        F, monodromy = self.F, self.F[0]
        for step in F[1:]:
            monodromy = step @ monodromy
        if (cycle := _stein(monodromy)) is None:
            return None

        def solve(Q: Array) -> Array:
            X, total = np.empty(Q.shape), Q[0]
            for step, more in zip(F[1:], Q[1:], strict=True):
                total = step @ total @ step.T + more
            X[0] = cycle(total)
            for i in range(len(F) - 1):
                X[i + 1] = F[i] @ X[i] @ F[i].T + Q[i]
            return (X + X.mT) / 2

        return solve


def game(
    system: Stochastic, W: Array, t: float, precision: float, start: Array | None = None
) -> tuple[Array, Array] | None:
    """The least P ≻ 0 with xᵀPx = max over w of xᵀWx − t² wᵀw + E x⁺ᵀP⁺x⁺; None if there is none.

    With it comes the worst w = K x. Newton's method rises to P from below, so `start` may be the
    solution for a higher t. It ends when the residual's norm is under `precision`.
    """
    n, q = system.B.shape[1:]
    P = np.zeros(system.F.shape) if start is None else start
    for _ in range(NEWTON_STEPS):
        form = system.cost_to_go(P)
        if not definite(room := t * t * np.eye(q) - form[:, n:, n:]):
            return None
        K = np.linalg.solve(room, form[:, n:, :n])
        residual = form[:, :n, :n] + form[:, :n, n:] @ K + W - P
        if np.linalg.norm(residual, axis=(1, 2)).max() <= precision:
            return (P, K) if definite(P) else None
        step = system.fed_back(K).adjoint(residual, 0.05)
        if step is None or not (np.einsum("kii->ki", P := P + step) > 0).all():
            return None
    return None


def definite(X: Array) -> bool:
    """Whether every matrix of a stack is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(X)).all())
    except np.linalg.LinAlgError:
        return False


def _stein(F: Array) -> Solver | None:
    """From Q to Σ Fᵏ Q Fᵏᵀ, by doubling; None if F is unstable.

    Queues and inboxes forget within a few steps, which leaves a power of low rank.
    """
    powers: list[Array] = []
    rest: Solver | None = None
    with np.errstate(over="ignore", invalid="ignore"):
        while not (size := np.linalg.norm(F)) < NEGLIGIBLE:
            if len(powers) == DOUBLINGS or not size < 1e30:
                return None
            if len(F) > COMPRESSED and len(powers) > 1 and (factors := _low_rank(F)):
                U, V = factors
                if (rest := _stein(V @ U)) is None:
                    return None
                break
            powers.append(F)
            F = F @ F
            F[abs(F) < TINY] = 0

    def solve(Q: Array) -> Array:
        for power in powers:
            Q = Q + power @ Q @ power.T
        return Q + U @ rest(V @ Q @ V.T) @ U.T if rest else Q

    return solve


def _low_rank(F: Array) -> tuple[Array, Array] | None:
    """U and V with F = U V and a third of F's rank, if they exist."""
    probes = np.random.default_rng(0).standard_normal((len(F), len(F) // 3))
    images = F @ probes
    U, R = np.linalg.qr(images)
    # What the last probes add to the range of the others shows how much of F lies outside it.
    if abs(R.diagonal()[-5:]).max() > NEGLIGIBLE * abs(R[0, 0]) / 10:
        return None
    return U, U.T @ F
