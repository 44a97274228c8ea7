"""Modes that no sensor sees: A x = λ x and C x = 0. No estimator can change their decay.

A mode is reported only if it solves those equations entry by entry, so the units of the states
cannot cause a false report. Blocks above MAX_DENSE_ONCE states are not searched, so to find none
proves nothing there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from coopexp.analysis.error_system import Wiring
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import (
    Array,
    Groups,
    Sparse,
    alike,
    assemble,
    balancing,
    blocks,
    entries,
)
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.numerics.time import CONTINUOUS, Time

MAX_ROUNDS = 200  # Of clearing states by the pattern alone; each costs two sparse products.


@dataclass(frozen=True, eq=False)
class Mode:
    """The exponent s of a mode e^{st}, and the states that move in it."""

    pole: complex
    states: Array


def unseen_modes(A: Sparse, C: Sparse, rate: float = 0.0, time: Time = CONTINUOUS) -> list[Mode]:
    """The unseen modes that decay no faster than e^(−rate t), the rightmost first."""
    A = time.drift(A)
    suspect = _suspects(A, C)
    states = np.flatnonzero(suspect)
    if not states.size:
        return []
    # A state that stays zero has a zero derivative too, which is one more equation.
    A, M = A[states][:, states], sp.csr_array(sp.vstack([C, A[~suspect]]))[:, states]
    M = M[np.diff(M.indptr) > 0]
    row, col, _ = entries(M)
    first = M.indices[M.indptr[:-1]]
    ties = abs(A) + assemble(first[row], col, 1.0, A.shape)
    count, label = connected_components(ties, directed=False)
    members, equations = Groups(label, count), Groups(label[first], count)

    found: list[Mode] = []
    known: dict[bytes, list[Mode]] = {}  # Large plants repeat a few blocks.
    for group in alike(members.sizes, equations.sizes):
        if members.sizes[group[0]] <= MAX_DENSE_ONCE:
            x, y = members.table(group), equations.table(group)
            for own, A_k, M_k in zip(states[x], blocks(A, x, x), blocks(M, y, x), strict=True):
                if (key := repr(M_k.shape).encode() + A_k.tobytes() + M_k.tobytes()) not in known:
                    known[key] = list(_dense_modes(A_k, M_k, rate, time))
                found += [Mode(mode.pole, own[mode.states]) for mode in known[key]]
    return sorted(found, key=lambda mode: -mode.pole.real)


def locally_undetectable(partition: Partition) -> Array:
    """The estimators whose own pair (A_k, C_k) is undetectable: they depend on their links."""
    alone = Wiring.of(Network.isolated(partition))
    modes = unseen_modes(alone.A, alone.C, time=alone.time)
    return np.unique([partition.estimator[mode.states[0]] for mode in modes]).astype(int)


def _suspects(A: Sparse, C: Sparse) -> Array:
    """The states that may move in an unseen mode. An equation with one such state clears it."""
    pattern = abs(sp.csr_array(sp.vstack([C, A]))).sign()
    suspect, index = np.ones(A.shape[0], dtype=bool), np.arange(A.shape[0])
    for _ in range(MAX_ROUNDS):
        decisive = (pattern @ suspect == 1) & np.r_[np.ones(C.shape[0], dtype=bool), ~suspect]
        if not decisive.any():
            break
        suspect[(pattern @ (index * suspect))[decisive].astype(int)] = False
    return suspect


def _dense_modes(A: Array, M: Array, rate: float, time: Time) -> Iterator[Mode]:
    """Shrink the slow invariant subspace until M is zero on it and A does not lead out of it."""
    scale = balancing(A)
    A, M = A * scale / scale[:, None], M * scale
    size = la.norm(A, 1)
    M = M / la.norm(M, axis=1, keepdims=True)
    # Rounding scatters a repeated eigenvalue, so the cut is generous.
    cut = -rate - 1e-6 * time.fastest(size)
    try:
        _, U, slow = la.schur(A, sort=lambda re, im: time.exponent(complex(re, im)).real >= cut)
        V, leak = U[:, :slow], M @ U[:, :slow]
        while V.size and leak.size:
            _, values, directions = la.svd(leak)
            if not (rank := int(np.sum(values > 1e-9))):
                break
            seen, V = V @ directions[:rank].T, V @ directions[rank:].T
            leak = seen.T @ A @ V / (size or 1.0)
        vectors = V @ la.eig(V.T @ A @ V)[1] if V.size else V
    except la.LinAlgError:
        return
    for x in vectors.T:
        if (mode := _confirmed(A, M, x)) and mode.pole.imag >= 0:
            s = complex(time.exponent(mode.pole))
            s = complex(s.real if abs(s.real) > 1e-13 * abs(s) else 0.0, s.imag)
            if s.real >= -rate:
                yield Mode(s, mode.states)


def _confirmed(A: Array, M: Array, x: Array) -> Mode | None:
    for noise in (1e-6, 1e-11):
        z = np.where(abs(x) > noise * abs(x).max(), x, 0)
        pole, terms = complex(z.conj() @ A @ z / (z.conj() @ z)), abs(A) @ abs(z)
        doubt = 1e-13 * abs(z) @ terms / (abs(z) @ abs(z))
        pole = complex(*(part if abs(part) > doubt else 0.0 for part in (pole.real, pole.imag)))
        moves = abs(A @ z - pole * z) <= 1e-7 * (terms + abs(pole * z))
        if moves.all() and (abs(M @ z) <= 1e-9 * abs(M) @ abs(z)).all():
            return Mode(pole, np.flatnonzero(z))
    return None
