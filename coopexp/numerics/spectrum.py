"""The slowest mode of a sparse matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Groups, Sparse, alike, blocks
from coopexp.numerics.krylov import ritz
from coopexp.numerics.time import CONTINUOUS, Time


def components(A: Sparse) -> list[Array]:
    """The irreducible diagonal blocks of A, as tables of indices with a row for each block."""
    count, labels = connected_components(A, directed=True, connection="strong")
    groups = Groups(labels, count)
    return [groups.table(members) for members in alike(groups.sizes)]


def rightmost(
    A: Sparse, max_dense: int, slow: float, time: Time = CONTINUOUS
) -> tuple[complex, bool]:
    """The exponent s of the mode e^{st} with the largest real part, and whether it is exact.

    It is exact if no irreducible block has more than `max_dense` rows, as in a platoon of any
    length. `slow` is a rate below that of the eigenvalues sought.
    """
    A, found, exact = time.drift(A), [], True
    for table in components(A):
        if table.shape[1] <= max_dense:
            found.append(time.exponent(np.linalg.eigvals(blocks(A, table, table)).ravel()))
        else:
            found += [_estimates(A[rows][:, rows], slow, time) for rows in table]
            exact = False
    poles = np.concatenate(found)
    return complex(poles[poles.real.argmax()]), exact


def rates(drift: Sparse, slow: float, per_decade: float, time: Time = CONTINUOUS) -> Array:
    """Rates on a log scale, from `slow` to about that of the fastest mode."""
    start = np.random.default_rng(0).standard_normal(drift.shape[0])
    fast = max(time.fastest(abs(ritz(drift.dot, start, 12)[0]).max()), 10 * slow)
    return np.geomspace(slow, fast, int(per_decade * np.log10(fast / slow)) + 2)


def _estimates(A: Sparse, slow: float, time: Time) -> Array:
    """Shift-and-invert Arnoldi along the border of stability, then again at the best finds."""
    start = np.random.default_rng(0).standard_normal(A.shape[0]) + 0j
    I = sp.eye_array(A.shape[0])

    def near(s: complex, steps: int, tolerance: float = 0.02) -> Array:
        shift = time.point(s)
        lu = splu(sp.csc_array(A - shift * I), panel_size=1, relax=1)
        values, residuals, _ = ritz(lu.solve, start, steps)
        doubt = residuals / abs(values)
        return time.exponent(shift + 1 / values[doubt <= max(tolerance, doubt.min())])  # type: ignore[no-any-return]

    poles = np.concatenate(
        [near(slow + 1j * f, 16) for f in np.r_[0, rates(A, 10 * slow, 1.5, time)]]
    )
    found = []
    # On a stiff network a loose Ritz value may lie far from every pole, so each is made to settle.
    for best in poles[np.argsort(-poles.real)[:3]]:
        for closeness, tolerance in ((0.3, 0.02), (0.03, 0.02), (0.03, 1e-4), (0.01, 1e-8)):
            close = near(best + closeness * abs(best.real) + slow / 100, 20, tolerance)
            before, best = best, close[close.real.argmax()]
            if closeness < 0.3 and abs(best.real - before.real) <= 0.01 * abs(best.real):
                break
        found.append(best)
        if best.real >= poles.real.max() - 0.1 * abs(best.real):  # The first guess was true.
            break
    return np.array(found)
