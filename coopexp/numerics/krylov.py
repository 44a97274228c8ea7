"""Arnoldi's process, the workhorse for matrices too large to make dense."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from coopexp.numerics.arrays import Array


def arnoldi(
    apply: Callable[[Array], Array], start: Array, most: int
) -> Iterator[tuple[Array, Array, float]]:
    """Yield (V, H, residual) for Krylov spaces of dimension 1 to `most`.

    The rows of V are an orthonormal basis, H is the operator in that basis, and `residual` is
    how far the operator leads out of the space. It stops early where that is zero.
    """
    V = np.empty((most + 1, len(start)), dtype=start.dtype)
    H = np.zeros((most + 1, most), dtype=start.dtype)
    V[0] = start / np.linalg.norm(start)
    for m in range(1, most + 1):
        w = apply(V[m - 1])
        initial = before = np.linalg.norm(w)
        for _ in range(2):
            h = (V[:m] @ w.conj()).conj()
            w, H[:m, m - 1] = w - h @ V[:m], H[:m, m - 1] + h
            residual = np.linalg.norm(w)
            if residual > 0.1 * before:  # Little has cancelled, so once is enough.
                break
            before = residual
        if residual <= 1e-14 * initial or m == len(start):
            yield V[:m], H[:m, :m], 0.0
            return
        H[m, m - 1], V[m] = residual, w / residual
        yield V[:m], H[:m, :m], float(residual)


def ritz(
    apply: Callable[[Array], Array], start: Array, steps: int
) -> tuple[Array, Array, Callable[[int], Array]]:
    """Approximate eigenvalues after `steps` steps, their residuals, and a way to their vectors."""
    *_, (V, H, residual) = arnoldi(apply, start, steps)
    values, vectors = np.linalg.eig(H)
    return values, residual * abs(vectors[-1]), lambda i: vectors[:, i] @ V


def spectral_radius(apply: Callable[[Array], Array], size: int, steps: int = 12) -> float:
    """An estimate of the largest eigenvalue's modulus, to steer by. It can be off either way."""
    start = np.random.default_rng(0).standard_normal(size)
    return float(abs(ritz(apply, start, steps)[0]).max())
