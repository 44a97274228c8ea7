"""The slowest mode of a sparse matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Groups, Sparse, alike, blocks
from coopexp.numerics.figure import Kind
from coopexp.numerics.krylov import ritz, spectral_radius
from coopexp.numerics.time import CONTINUOUS, Time

CONVERGED = 1e-12  # A Ritz value with this relative residual is as good as a dense eigenvalue.
# The distance of each shift from a mode, as a share of its rate, and the residual accepted there.
APPROACH = ((0.3, 0.02), (0.03, 0.02), (0.03, 1e-4), (0.01, 1e-8), (1e-4, CONVERGED))


def components(A: Sparse, connection: str = "strong") -> list[Array]:
    """The diagonal blocks of A, as tables of indices with a row for each block, the largest last.

    They are the irreducible ones or, if the connection is `weak`, those that are not coupled.
    """
    count, labels = connected_components(A, directed=True, connection=connection)
    groups = Groups(labels, count)
    return [groups.table(members) for members in alike(groups.sizes)]


def rightmost(
    A: Sparse, max_dense: int, slow: float, time: Time = CONTINUOUS
) -> tuple[complex, Kind]:
    """The exponent s of the mode e^{st} with the largest real part, and the kind of that part.

    It is exact if no irreducible block has more than `max_dense` rows, as in a platoon of any
    length. Above that a mode can be missed: one that grows gives a lower bound, and one that
    decays only an estimate. `slow` is a rate below that of the eigenvalues sought.
    """
    A, found, exact = time.drift(A), [], True
    for table in components(A):
        if table.shape[1] <= max_dense:
            poles = time.exponent(np.linalg.eigvals(blocks(A, table, table)).ravel())
            found.append((poles[poles.real.argmax()], True))
        else:
            found += [_search(A[rows][:, rows], slow, time) for rows in table]
            exact = False
    pole, sure = max(found, key=lambda pair: pair[0].real)
    kind = Kind.EXACT if exact else Kind.LOWER if sure and pole.real >= 0 else Kind.ESTIMATE
    return complex(pole), kind


def rates(drift: Sparse, slow: float, per_decade: float, time: Time = CONTINUOUS) -> Array:
    """Rates on a log scale, from `slow` to about that of the fastest mode."""
    fast = max(time.fastest(spectral_radius(drift.dot, drift.shape[0])), 10 * slow)
    return np.geomspace(slow, fast, int(per_decade * np.log10(fast / slow)) + 2)


def _search(A: Sparse, slow: float, time: Time) -> tuple[complex, bool]:
    """The rightmost mode that Arnoldi's process finds, and whether it has converged.

    Shifts run along the border of stability, and then close in on the best finds.
    """
    start = np.random.default_rng(0).standard_normal(A.shape[0]) + 0j
    I = sp.eye_array(A.shape[0])

    def near(s: complex, steps: int, tolerance: float = 0.02) -> list[tuple[complex, bool]]:
        shift = time.point(s)
        lu = splu(sp.csc_array(A - shift * I), panel_size=1, relax=1)
        values, residuals, _ = ritz(lu.solve, start, steps)
        doubt = residuals / abs(values)
        kept = doubt <= max(tolerance, doubt.min())
        poles = time.exponent(shift + 1 / values[kept])
        return list(zip(poles, doubt[kept] <= CONVERGED, strict=True))

    def settled(best: complex) -> tuple[complex, bool]:
        """On a stiff network a loose Ritz value may lie far from every pole."""
        for closeness, tolerance in APPROACH:
            before, shift = best, best + closeness * abs(best.real) + slow / 100
            best, sure = max(near(shift, 20, tolerance), key=lambda pair: pair[0].real)
            still = closeness < 0.3 and abs(best.real - before.real) <= 0.01 * abs(best.real)
            if still and (sure or best.real < 0):
                break
        return best, sure

    border = slow + 1j * np.r_[0, rates(A, 10 * slow, 1.5, time)]
    guesses = sorted((pole for s in border for pole, _ in near(s, 16)), key=lambda s: -s.real)
    found = []
    for guess in guesses[:3]:
        found.append(settled(guess))
        if (rate := found[-1][0].real) >= guesses[0].real - 0.1 * abs(rate):  # The first was true.
            break
    # Sampling upsets the fastest modes first, and those show best without a shift.
    outer = time.exponent(ritz(A.dot, start.real, 30)[0])
    if outer.real.max() > 0:
        found.append(settled(outer[outer.real.argmax()]))
    return max(found, key=lambda pair: pair[0].real)
