"""Exact steps of ż = A z + B u with u held, and the integral of z_i (W z)_i along the way.

Neither depends on how the step compares with the system's time constants. In discrete time a step
is a whole number of samples, and the integral is a sum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.errors import Failed
from coopexp.numerics.arrays import Array, Sparse, balancing
from coopexp.numerics.krylov import arnoldi, spectral_radius
from coopexp.numerics.limits import MAX_DENSE
from coopexp.parameters import METHOD

MAX_DENSE_WORK = 5e8  # Distinct step lengths times the cube of states and inputs together.
TOLERANCE = 1e-9


def stepper(
    A: Sparse, B: Sparse, W: Sparse | None, lengths: int = 1, period: float | None = None
) -> DenseStepper | SampleStepper | KrylovStepper:
    """The quicker stepper for this many distinct step lengths. Without W, no energy is kept."""
    size = sum(B.shape)
    dense = size <= MAX_DENSE and lengths * size**3 <= MAX_DENSE_WORK
    if period:
        return (PowerStepper if size <= MAX_DENSE else SampleStepper)(A, B, W, period)
    return DenseStepper(A, B, W) if dense else KrylovStepper(A, B, W)


class DenseStepper:
    """One matrix exponential for each step length."""

    def __init__(self, A: Sparse, B: Sparse, W: Sparse | None) -> None:
        self.n, self.W = A.shape[0], W
        self.F = np.zeros((sum(B.shape),) * 2)
        self.F[: self.n] = np.hstack([A.toarray(), B.toarray()])
        self.scale = balancing(self.F)
        self.F *= self.scale / self.scale[:, None]
        self.flows: dict[float, Array] = {}
        self.starts: dict[float, Array] = {}

    def advance(self, z: Array, u: Array, h: float) -> Array:
        """The state after a time h."""
        if h not in self.flows:
            self.flows[h], self.starts[h] = self._flow(h)[: self.n], np.zeros_like(self.F)
        start = np.concatenate([z, u]) / self.scale
        if self.W is not None:
            self.starts[h] += np.outer(start, start)
        return self.scale[: self.n] * (self.flows[h] @ start)

    def energy(self) -> Array:
        """∫ z_i (W z)_i over all steps so far, for each i."""
        assert self.W is not None
        # The integral is linear in z zᵀ, so all steps of one length are integrated at once.
        Y = sum((self._moment(X, h) for h, X in self.starts.items()), np.zeros_like(self.F))
        Y = (Y * np.outer(self.scale, self.scale))[: self.n, : self.n]
        return (self.W.toarray() * Y).sum(axis=1)

    def _flow(self, h: float) -> Array:
        return la.expm(self.F * h)  # type: ignore[no-any-return]

    def _moment(self, X: Array, h: float) -> Array:
        return moment(self.F, X, h)


class PowerStepper(DenseStepper):
    """One matrix power for each step length, so that a million samples cost twenty products."""

    def __init__(self, A: Sparse, B: Sparse, W: Sparse | None, period: float) -> None:
        super().__init__(A, B, W)
        self.period, self.F[self.n :, self.n :] = period, np.eye(B.shape[1])

    def _flow(self, h: float) -> Array:
        return np.linalg.matrix_power(self.F, round(h / self.period))

    def _moment(self, X: Array, h: float) -> Array:
        Y, flow = np.zeros_like(X), np.eye(len(X))
        for bit in f"{round(h / self.period):b}":
            Y, flow = Y + flow @ Y @ flow.T, flow @ flow
            if bit == "1":
                Y, flow = Y + flow @ X @ flow.T, self.F @ flow
        return Y


class SampleStepper:
    """One sparse product for each sample."""

    def __init__(self, A: Sparse, B: Sparse, W: Sparse | None, period: float) -> None:
        self.A, self.B, self.W, self.period = A, B, W, period
        self.total = np.zeros(A.shape[0])

    def advance(self, z: Array, u: Array, h: float) -> Array:
        push = self.B @ u
        for _ in range(round(h / self.period)):
            if self.W is not None:
                self.total += z * (self.W @ z)
            z = self.A @ z + push
        return z

    def energy(self) -> Array:
        return self.total


class KrylovStepper:
    """Each step is taken exactly in a small Krylov space, grown until the result settles.

    The held input becomes one more state. With fast poles the space is that of (I − σA)⁻¹,
    whose size does not grow with their speed.
    """

    MOST = 64
    STIFF = 60  # Spectral radius times step, above which one factorisation pays.

    def __init__(self, A: Sparse, B: Sparse, W: Sparse | None) -> None:
        self.A, self.B, self.W = A, B, W
        self.total = np.zeros(A.shape[0])
        self.radius = spectral_radius(A.dot, A.shape[0])
        self.solvers: dict[float, Callable[[Array], Array]] = {}
        self.longest, self.last_size = np.inf, 0

    def advance(self, z: Array, u: Array, h: float) -> Array:
        b, left = self.B @ u, h
        while left > 1e-12 * h:
            if not np.isfinite(z @ z):  # An unstable plant has left the range of floats.
                return np.full_like(z, np.nan)
            step = left / max(np.ceil(left / self.longest - 1e-9), 1)
            if (after := self._step(z, b, step)) is not None:
                z, left = after, left - step
            elif step < 1e-7 * h:
                raise Failed(f"The simulation does not converge. Set a lower {METHOD.gain_limit}.")
            else:
                self.longest = step / 2
        return z

    def energy(self) -> Array:
        return self.total

    def _step(self, z: Array, b: Array, h: float) -> Array | None:
        sigma = 2.0 ** round(float(np.log2(h / 20))) if self.radius * h > self.STIFF else 0.0
        act = self._solver(sigma) if sigma else self.A.dot
        push = act(sigma * b) if sigma else b
        extra = np.linalg.norm(push) * (1 if sigma else min(h, 1 / (self.radius or 1 / h)))
        start = np.append(z, extra)
        if not (size := np.linalg.norm(start)):
            return z
        push = push / (extra or 1.0)

        def apply(w: Array) -> Array:
            return np.append(act(w[:-1]) + w[-1] * push, w[-1] if sigma else 0.0)

        before = np.zeros((2, 0))
        for V, H, residual in arnoldi(apply, start, self.MOST):
            m = len(H)
            if residual and (m % 2 or m < self.last_size - 4):
                continue
            F = (np.eye(m) - np.linalg.inv(H)) / sigma if sigma else H
            # An early instant is compared too: the energy depends on the whole step.
            flow = la.expm(F * (h / 8))
            now = np.array([flow[:, 0], np.linalg.matrix_power(flow, 8)[:, 0]])
            change = now - np.pad(before, ((0, 0), (0, m - before.shape[1])))
            if not residual or (before.size and np.linalg.norm(change) < TOLERANCE):
                self.last_size, V = m, V[:, :-1]
                if self.W is not None:
                    Y = moment(F, np.diag(np.eye(m)[0]), h) * size**2
                    self.total += np.einsum("im,im->i", V.T @ Y, self.W @ V.T)
                return size * now[1] @ V
            before = now
        self.last_size = 0
        return None

    def _solver(self, sigma: float) -> Callable[[Array], Array]:
        if sigma not in self.solvers:
            shifted = sp.csc_array(sp.eye_array(self.A.shape[0]) - sigma * self.A)
            self.solvers[sigma] = splu(shifted, panel_size=1, relax=1).solve
        return self.solvers[sigma]


def moment(F: Array, X: Array, h: float) -> Array:
    """∫₀ʰ e^{Ft} X e^{Fᵀt} dt.

    Van Loan's block exponential contains e^{−Fᵀh}, which overflows with fast poles. So it is
    taken over a short time, which is then doubled.
    """
    n, size = len(F), abs(X).max()
    if not 0 < size < np.inf:
        return X * h
    doublings = int(np.ceil(np.log2(max(la.norm(F, 1) * h, 1))))
    short = h / 2**doublings
    E = la.expm(np.block([[F * short, X / size], [np.zeros((n, n)), -F.T * short]]))
    flow = E[:n, :n]
    Y = E[:n, n:] @ flow.T
    for _ in range(doublings):
        Y, flow = Y + flow @ Y @ flow.T, flow @ flow
    return Y * (size * short)
