"""The noise in the readings, Dv v + diag(noise) η: its matrix, and a floor for exact sensors."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, listing
from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.time import Time
from coopexp.parameters import PLANT
from coopexp.plants.matrices import as_matrix

log = logging.getLogger(__name__)

# Of what the disturbances put into a reading. Variances then change by a millionth, and the
# certificate, whose entries spread by the inverse of that, keeps ten digits.
FLOOR = 1e-3
MAX_DEPTH = 20  # States between a disturbance and a reading.


def fitted_feedthrough(Dv: Any, p: int, m: int) -> Sparse:
    """Dv for p sensors and m disturbances. None or a plain 0 stands for zeros."""
    if Dv is None or not (Dv := as_matrix(Dv, "Dv")).nnz:
        return sp.csr_array((p, m))
    if m == 1 and Dv.shape == (1, p):  # A flat list.
        return tidy(Dv.T)
    if Dv.shape != (p, m):
        raise InputError(
            f"Dv is {Dv.shape[0]} × {Dv.shape[1]}, but it needs a row for each sensor and a column "
            f"for each of B's: {p} × {m}. For noise that only sensors share, give B a zero column. "
            f"To go without a file's Dv: {PLANT.variables.at('Dv')(False)}."
        )
    return Dv


def shared_columns(B: Any, Dv: Any) -> Array:
    """Which entries of v reach readings but no state, and so are noise that sensors share."""
    shared: Array = (abs(Dv).sum(axis=0) > 0) & (abs(B).sum(axis=0) == 0)
    return shared


def widened(M: Sparse, rows: int, columns: int) -> Sparse:
    """M with zeros below and to its right."""
    M = M.copy()
    M.resize((rows, columns))
    return M


def floored(
    r: Array, sensors: tuple[str, ...], matrices: tuple[Sparse, Sparse, Sparse, Sparse], time: Time
) -> Array:
    """The sizes r, with a small one in place of each 0. `matrices` are A, B, C and Dv."""
    if not (exact := np.flatnonzero(r == 0)).size:
        return r
    A, B, C, Dv = matrices
    # A continuous plant's step is the time of its fastest rate.
    step = 1.0 if time.period else 1 / (abs(A).sum(axis=1).max() or 1.0)
    rows, reach = C[exact], _row_norms(Dv[exact])
    for _ in range(MAX_DEPTH):
        reach = np.where(reach > 0, reach, step * _row_norms(rows @ B))
        if (rows := sp.diags_array(step * (reach == 0)) @ rows @ A).count_nonzero() == 0:
            break
    r = r.copy()
    r[exact] = FLOOR * np.where(reach > 0, reach, 1.0)
    log.warning(
        "A gain needs some noise of each sensor's own, so these get a small floor: %s. "
        f"{PLANT.noise} sets another.",
        listing((f"{sensors[k]} ({r[k]:.3g})" for k in exact), len(exact)),
    )
    return r


def _row_norms(M: Sparse) -> Array:
    norms: Array = np.sqrt(M.power(2).sum(axis=1))
    return norms
