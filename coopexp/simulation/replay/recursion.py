"""Exact steps of x⁺ or ẋ = A x + Bu u + L (y − C x), where only the sensors with a reading count.

u and y are held for each step. A missing reading has a zero in y.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array, Sparse, alike, balancing, diagonal
from coopexp.numerics.limits import MAX_DENSE
from coopexp.simulation.stepping import KrylovStepper

STRETCH = 48  # From this many equal steps on, they are taken together.
BLOCK = 4  # Steps. Longer blocks take more arithmetic, and shorter ones more copying.
SMALL = 150  # Columns, up to which the calls of a step cost more than its arithmetic.
TERMS = 14  # Of the series of e^X, for ‖X‖ ≤ 1/2.
ENTRIES = 2**21  # Of the matrices that are kept, or formed at once.
MAX_SPARSE_GAP = 10**6


def scan(F: Array, B: Array, w: Array, x: Array, before: Array) -> Array:
    """x⁺ = F x + B w[k] for all k. Fills in the state `before` each step, and returns the last.

    Blocks of steps advance side by side, as matrix products. Their starts follow a recursion of
    the same kind, with a power of F and fewer steps.
    """
    (n, m), blocks = B.shape, len(w) // BLOCK
    # The states within a block and after it, from its start and its w.
    lifted = np.zeros((BLOCK + 1, n, n + BLOCK * m))
    lifted[0, :, :n] = np.eye(n)
    for j in range(BLOCK):
        lifted[j + 1] = F @ lifted[j]
        lifted[j + 1, :, n + j * m : n + (j + 1) * m] = B
    lifted[abs(lifted) < 1e-150] = 0  # Subnormal numbers are slow.
    done = BLOCK * blocks * bool(blocks > BLOCK and abs(lifted).max() < 1e150)
    if done:
        given = np.empty((blocks, n + BLOCK * m))
        for j in range(BLOCK):
            given[:, n + j * m : n + (j + 1) * m] = w[j:done:BLOCK]
        pushes = given[:, n:] @ lifted[-1, :, n:].T
        states = before[:done].reshape(blocks, -1)
        x = scan(lifted[-1, :, :n], np.eye(n), pushes, x, starts := np.empty((blocks, n)))
        states[:, :n] = given[:, :n] = starts
        for j in range(1, BLOCK):  # No state depends on a later w.
            past = slice(n + j * m)
            np.matmul(given[:, past], lifted[j, :, past].T, out=states[:, j * n : (j + 1) * n])
    for k, push in enumerate(w[done:] @ B.T, done):
        before[k], x = x, F @ x + push
    return x


class Recursion:
    """What both kinds of time share. w = (u, y), and `seen` marks the sensors with a reading."""

    dense: bool

    def __init__(self, A: Sparse, Bu: Sparse, L: Sparse, C: Sparse) -> None:
        self.A, self.B, self.L, self.C = A, sp.csr_array(sp.hstack([Bu, L])), L, C
        self.n, self.width = A.shape[0], sum(self.B.shape)
        self.kept = int(np.clip(ENTRIES // (TERMS * self.n * self.width), 2, 1024))
        self.flow = functools.lru_cache(self.kept)(self._flow)

    def run(self, x: Array, w: Array, seen: Array, spans: Array) -> tuple[Array, Array]:
        """The state before each step, and that after the last."""
        before = np.empty((len(w), self.n))
        with np.errstate(all="ignore"):
            for rows, equal in self._stretches(seen, spans):
                if equal:
                    flow = self.flow(seen[rows.start].tobytes(), float(spans[rows.start]))
                    x = scan(flow[:, : self.n], flow[:, self.n :], w[rows], x, before[rows])
                else:
                    x = self._singly(x, w[rows], seen[rows], spans[rows], before[rows])
        return before, x

    def _stretches(self, seen: Array, spans: Array) -> Iterator[tuple[slice, bool]]:
        done, count = 0, len(spans)
        if self.dense and count >= STRETCH:
            changes = spans[1:] != spans[:-1]
            if not seen.all():
                changes |= (seen[1:] != seen[:-1]).any(axis=1)
            edges = np.r_[0, np.flatnonzero(changes) + 1, count]
            for k in np.flatnonzero(np.diff(edges) >= STRETCH):
                if done < edges[k]:
                    yield slice(done, edges[k]), False
                yield slice(edges[k], done := edges[k + 1]), True
        if done < count:
            yield slice(done, count), False

    def _closed(self, seen: bytes) -> Sparse:
        return sp.csr_array(self.A - self.L @ diagonal(np.frombuffer(seen, bool) * 1.0) @ self.C)

    def _augmented(self, seen: bytes) -> Array:
        """The matrix of (x, w), with zeros in the rows of w."""
        M = np.zeros((self.width, self.width))
        M[: self.n] = np.hstack([self._closed(seen).toarray(), self.B.toarray()])
        return M

    def _flow(self, seen: bytes, span: float) -> Array:
        """The dense matrix from (x, w) to the state after this span."""
        raise NotImplementedError

    def _singly(self, x: Array, w: Array, seen: Array, spans: Array, before: Array) -> Array:
        raise NotImplementedError


class DiscreteRecursion(Recursion):
    """A span counts periods. One of more than a period has no readings."""

    def __init__(self, A: Sparse, Bu: Sparse, L: Sparse, C: Sparse) -> None:
        super().__init__(A, Bu, L, C)
        self.dense = self.pays_dense()
        matrices = sp.csr_array(sp.vstack([A, C])), L, self.B
        self.matrices = [M.toarray() if self.dense else M for M in matrices]

    def pays_dense(self) -> bool:
        """Whether dense products are the quicker ones."""
        return bool(self.width <= SMALL or 20 * (self.A.nnz + self.B.nnz) > self.width**2)

    def _flow(self, seen: bytes, span: float) -> Array:
        M = self._augmented(seen)
        M[self.n :, self.n :] = np.eye(self.width - self.n)
        return np.linalg.matrix_power(M, int(span))[: self.n]

    def _singly(self, x: Array, w: Array, seen: Array, spans: Array, before: Array) -> Array:
        (both, L, B), n = self.matrices, self.n
        if self.width <= SMALL and self.dense and len(w) >= STRETCH and (spans == 1).all():
            return self._in_place(x, w, seen, before)
        for k, (span, mask, push) in enumerate(zip(spans, seen * 1.0, (B @ w.T).T, strict=True)):
            before[k] = x
            if span == 1:
                z = both.dot(x)
                x = z[:n] + push - L.dot(mask * z[n:])
            elif self.dense:
                x = self.flow(seen[k].tobytes(), float(span)) @ np.concatenate([x, w[k]])
            elif span <= MAX_SPARSE_GAP:
                for _ in range(int(span)):
                    x = self.A @ x + push
            else:
                raise InputError(
                    f"The log has a gap of {span:,.0f} periods, and for a plant this large the "
                    f"limit is {MAX_SPARSE_GAP:,}. Split the log there."
                )
        return x

    def _in_place(self, x: Array, w: Array, seen: Array, before: Array) -> Array:
        """Two calls for each step, on rows (x, C x, w), each of which gives the next one's head."""
        (both, L, B), n, head = self.matrices, self.n, len(self.matrices[0])
        readout = np.vstack([np.eye(n), both[n:]])
        step = (readout @ np.hstack([both[:n], -L, B])).dot
        rows = np.zeros((len(w) + 1, head + w.shape[1]))
        rows[0, :head], rows[:-1, head:] = readout @ x, w
        masks = np.ones((len(w), rows.shape[1]))
        masks[:, n:head] = seen
        for row, mask, following in zip(rows, masks, rows[1:, :head], strict=False):
            row *= mask
            step(row, following)
        before[:] = rows[:-1, :n]
        return rows[-1, :n].copy()


class ContinuousRecursion(Recursion):
    """Jitter makes every span differ, so spans near each other share one exponential."""

    def __init__(self, A: Sparse, Bu: Sparse, L: Sparse, C: Sparse) -> None:
        super().__init__(A, Bu, L, C)
        self.dense = self.width <= MAX_DENSE
        self.balanced = functools.lru_cache(self.kept)(self._balanced)
        self.series = functools.lru_cache(self.kept)(self._series)
        self.krylov = functools.lru_cache(4)(
            lambda seen: KrylovStepper(self._closed(seen), self.B, None)
        )

    def _balanced(self, seen: bytes) -> tuple[Array, Array, float]:
        """The matrix in balanced units, the factors that undo them, and its norm."""
        d = balancing(M := self._augmented(seen))
        M = M * d / d[:, None]
        return M, d[: self.n, None] / d, float(la.norm(M[:, : self.n], 1)) or 1e-100

    def _flow(self, seen: bytes, span: float) -> Array:
        M, units, _ = self.balanced(seen)
        return la.expm(M * span)[: self.n] * units  # type: ignore[no-any-return]

    def _series(self, seen: bytes, node: float) -> Array:
        """The flow's Taylor coefficients at the time node / ‖F‖, in steps of 1 / ‖F‖."""
        M, units, norm = self.balanced(seen)
        terms = [la.expm(M * (node / norm))[: self.n]]
        for j in range(1, TERMS):
            terms.append(terms[-1] @ M / (norm * j))
        return (np.array(terms) * units).reshape(TERMS, -1)  # type: ignore[no-any-return]

    def _flows(self, seen: Array, spans: Array) -> Array:
        if len(spans) == 1:
            return self.flow(seen[0].tobytes(), float(spans[0]))[None]
        flows = np.empty((len(spans), self.n * self.width))
        for rows in alike(np.zeros(len(spans), int), *np.packbits(seen, axis=1).T.astype(int)):
            pattern = seen[rows[0]].tobytes()
            nodes = np.rint(ticks := spans[rows] * self.balanced(pattern)[2])
            for node in np.unique(nodes):
                near = nodes == node
                powers = np.vander(ticks[near] - node, TERMS, increasing=True)
                flows[rows[near]] = powers @ self.series(pattern, float(node))
        return flows.reshape(len(spans), self.n, self.width)

    def _singly(self, x: Array, w: Array, seen: Array, spans: Array, before: Array) -> Array:
        if not self.dense:
            for k, span in enumerate(spans):
                before[k], x = x, self.krylov(seen[k].tobytes()).advance(x, w[k], span)
            return x
        size = max(ENTRIES // (self.n * self.width), 1)
        for start in range(0, len(w), size):
            rows = slice(start, start + size)
            flows, states = self._flows(seen[rows], spans[rows]), np.hstack([before[rows], w[rows]])
            for flow, state in zip(flows, states, strict=True):
                state[: self.n] = x
                x = flow.dot(state)
            before[rows] = states[:, : self.n]
        return x
