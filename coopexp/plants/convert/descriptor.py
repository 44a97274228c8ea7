"""From E ẋ = A x + B v to ẋ = E⁻¹A x + E⁻¹B v, in the same states."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, structural_rank
from scipy.sparse.linalg import splu

from coopexp.errors import InputError, Remedy
from coopexp.numerics.arrays import (
    Groups,
    Sparse,
    alike,
    assemble,
    blocks,
    diagonal,
    from_blocks,
    tidy,
)
from coopexp.parameters import PLANT

log = logging.getLogger(__name__)

MAX_BLOCK = 2000  # The most states that E may tie together, for an exact inverse.
MAX_FILLED = 20_000_000
GROWTH = 4  # E⁻¹A counts as sparse with up to this many times the entries of A and a diagonal.
LUMP = Remedy(
    PLANT.descriptor("lump"),
    effect="approximates E by the diagonal of its row sums, and keeps A sparse",
)


def fold(E: Sparse, A: Sparse, B: Sparse | None, method: Any) -> tuple[Sparse, Sparse | None]:
    """E⁻¹A and E⁻¹B. Without a `method`, 'exact' or 'lump', only if that keeps A sparse."""
    n = A.shape[0]
    if method not in (None, "exact", "lump"):
        raise InputError(f"{PLANT.descriptor} must be exact, lump or null, not {method!r}.")
    if E.shape != A.shape:
        raise InputError(
            f"E is {E.shape[0]} × {E.shape[1]}, but in E ẋ = A x it must be {n} × {n}. If a "
            f"file's E is something else, set {PLANT.variables.at('E')(False)}, or name it as "
            f"{PLANT.variables.at('B')} if it is where the disturbances enter."
        )
    if tidy(E - sp.eye_array(n)).nnz == 0:
        return A, B
    _require_regular(E)
    if method == "lump":
        E = _lumped(E)
    inverse = _inverse(E, A)
    if inverse is None:
        raise InputError("E⁻¹A is dense, and too large to form.", remedies=[LUMP])
    folded = tidy(inverse @ A)
    if folded.nnz > GROWTH * (A.nnz + n):
        counts = f"E⁻¹A is dense: it has {folded.nnz:,} entries where A has {A.nnz:,}"
        if method is None:
            raise InputError(
                f"{counts}, so every estimator would depend on most states.",
                remedies=[LUMP, Remedy(PLANT.descriptor("exact"), effect="accepts that")],
            )
        log.warning("%s.", counts)
    if method != "lump":
        log.warning("E is folded in exactly: the plant has E⁻¹A and E⁻¹B, in the same states.")
    return folded, None if B is None else tidy(inverse @ B)


def _require_regular(E: Sparse) -> None:
    empty = np.flatnonzero(np.diff(E.indptr) == 0)
    narrow = sp.csr_array((E.data, E.indices.astype("i4"), E.indptr.astype("i4")), shape=E.shape)
    if structural_rank(narrow) == E.shape[0]:
        # Rows and columns are scaled first, so that units alone never make E look singular.
        scaled = diagonal(1 / abs(E).max(axis=1).toarray().ravel()) @ E
        scaled = scaled @ diagonal(1 / abs(scaled).max(axis=0).toarray().ravel())
        try:
            if abs(splu(scaled.tocsc()).U.diagonal()).min() > 1e-13:
                return
        except RuntimeError:  # A pivot of exactly zero.
            pass
    rows = f" ({len(empty):,} zero rows, the first is row {empty[0] + 1})" if len(empty) else ""
    raise InputError(
        f"E is singular{rows}, so some equations are algebraic, and the method needs "
        f"ẋ = A x + B v. Eliminate the algebraic states first; in MATLAB, ss(sys, 'explicit')."
    )


def _lumped(E: Sparse) -> Sparse:
    sums, own = E.sum(axis=1), E.diagonal()
    if (bad := np.flatnonzero(sums * np.sign(own) <= 1e-12 * abs(own))).size:
        raise InputError(
            f"E cannot be lumped: row {bad[0] + 1} sums to {sums[bad[0]]:.3g}, with "
            f"{own[bad[0]]:.3g} on the diagonal. Use {PLANT.descriptor('exact')}."
        )
    log.warning(
        "E is lumped: the diagonal of its row sums takes its place. This is an approximation "
        "that keeps the steady states and suits slow modes best. A certificate holds for the "
        "lumped plant, not for the original."
    )
    return diagonal(sums)


def _inverse(E: Sparse, A: Sparse) -> Sparse | None:
    """E⁻¹, from the independent blocks of E. None if it, or E⁻¹A, would be too large."""
    n = E.shape[0]
    # Rows and columns are separate nodes, so that a permuted diagonal falls apart as well.
    count, block = connected_components(sp.block_array([[None, E], [E.T, None]]), directed=False)
    rows, columns = Groups(block[:n], count), Groups(block[n:], count)
    reached = np.diff((assemble(block[:n], np.arange(n), 1.0, (count, n)) @ abs(A)).indptr)
    filled = rows.sizes @ np.maximum(rows.sizes, reached)
    if rows.sizes.max() > MAX_BLOCK or filled > max(MAX_FILLED, GROWTH * (A.nnz + n)):
        return None
    tables = [(rows.table(same), columns.table(same)) for same in alike(rows.sizes)]
    return from_blocks([(j, i, np.linalg.inv(blocks(E, i, j))) for i, j in tables], (n, n))
