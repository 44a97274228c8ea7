"""Users' matrices and sizes, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, is_number
from coopexp.names import Lookup
from coopexp.numerics.arrays import Array, Sparse, entries, tidy
from coopexp.numerics.limits import MAX_STATES
from coopexp.parameters import Name


def fitted(A: Any, B: Any, C: Any) -> tuple[Sparse, Sparse | None, Sparse | None]:
    """The matrices, checked and of shapes that fit together. B and C may be None."""
    A = as_matrix(A, "A")
    n = A.shape[0]
    if n == 0 or A.shape[1] != n:
        raise InputError(f"A must be square and not empty, but it is {n} × {A.shape[1]}.")
    B = None if B is None else as_matrix(B, "B", vector="column")
    C = None if C is None else as_matrix(C, "C")
    for name, M, axis, lines in (("B", B, 0, "rows"), ("C", C, 1, "columns")):
        if M is not None and M.shape[axis] != n:
            remedy = "Transpose it." if M.shape[1 - axis] == n else "Check the matrix."
            raise InputError(
                f"{name} is {M.shape[0]} × {M.shape[1]}, but A has {n} states, "
                f"so {name} needs {n} {lines}. {remedy}"
            )
    return A, B, C


def fitted_inputs(Bu: Any, D: Any, n: int, p: int) -> tuple[Sparse, Sparse]:
    """The matrices of the known inputs, for n states and p sensors. Either may be None."""
    Bu = None if Bu is None else as_matrix(Bu, "Bu", vector="column")
    D = None if D is None else as_matrix(D, "D", vector="row" if p == 1 else "column")
    if D is not None and Bu is not None and D.shape == (1, p) and Bu.shape[1] == 1:
        D = tidy(D.T)  # A flat list, for one input.
    if D is not None and not D.nnz and (Bu is not None or D.shape[0] != p):
        D = None  # A plain 0 stands for a D of any shape.
    m = Bu.shape[1] if Bu is not None else 0 if D is None else D.shape[1]
    for name, M, rows, what in (("Bu", Bu, n, "state"), ("D", D, p, "sensor")):
        if M is not None and M.shape != (rows, m):
            raise InputError(
                f"{name} is {M.shape[0]} × {M.shape[1]}, but it needs a row for each {what} and a "
                f"column for each known input: {rows} × {m}. Check the matrix."
            )
    return sp.csr_array((n, m)) if Bu is None else Bu, sp.csr_array((p, m)) if D is None else D


def as_matrix(value: Any, name: str, vector: str = "row") -> Sparse:
    """`value` as a real, finite, sparse matrix of floats. `name` is what an error calls it."""
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths. Make them equal.") from None
    if value.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a matrix of numbers, with no text and no gaps.")
    if value.ndim > 2:
        raise InputError(f"{name} has {value.ndim} dimensions, but a matrix has two.")
    if value.ndim < 2:
        value = value.reshape((-1, 1) if vector == "column" else (1, -1))
    if max(value.shape) > MAX_STATES:
        rows, cols = value.shape
        raise InputError(f"{name} is {rows:,} × {cols:,}; the limit is {MAX_STATES:,} each way.")
    # Small integer types wrap around, so convert before any arithmetic.
    i, j, v = entries(value.astype(complex if value.dtype.kind == "c" else float))
    for bad, fault in ((~np.isfinite(v), "finite"), (v.imag != 0, "real")):
        if bad.any():
            k = int(np.argmax(bad))
            raise InputError(
                f"{name} has {v[k]} in row {i[k] + 1}, column {j[k] + 1} (counted from 1). "
                f"Every entry must be {fault}."
            )
    return tidy(sp.coo_array((v.real, (i, j)), shape=value.shape))


def channel_sizes(
    value: Any, names: tuple[str, ...], kind: str, key: Name, *, or_zero: bool = False
) -> Array:
    """A positive size for each channel, from one number, a list, or sizes by name."""
    if isinstance(value, Mapping):
        where, given = Lookup(names, kind).all(value, key), list(value.values())
    elif isinstance(value, list | tuple | np.ndarray):
        where, given = np.arange(len(names)), list(value)
        if len(given) != len(names):
            raise InputError(f"{key} has {len(given)} entries, but there are {len(names)} {kind}s.")
    else:
        where, given = np.arange(len(names)), [value]
    for size in given:
        if not is_number(size) or size < 0 or not (size or or_zero):
            raise InputError(f"{key}: every size must be a positive number, not {size!r}.")
    sizes = np.ones(len(names))
    sizes[where] = given
    return sizes
