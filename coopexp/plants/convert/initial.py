"""The state at the start, and its covariance, from the forms in which people give them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, is_number
from coopexp.names import Lookup
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.parameters import PLANT, Name
from coopexp.plants.matrices import as_matrix


def state(value: Any, states: tuple[str, ...], rest: Array, key: Name, added: int = 0) -> Array:
    """From a list, which may lack the last `added` states, or by name. Others are as in `rest`."""
    x = rest.copy()
    if isinstance(value, Mapping):
        for name, number in value.items():
            if not is_number(number):
                raise InputError(f"{key}: {name} must be a number, not {number!r}.")
        x[Lookup(states, "state", by_index=False).all(list(value), key)] = list(value.values())
        return x
    given = as_matrix(value, str(key))
    if min(given.shape) != 1 or max(given.shape) not in (len(x), len(x) - added):
        raise InputError(
            f"{key} has {given.shape[0] * given.shape[1]:,} entries, but there are {len(x):,} "
            f"states. Give one for each, or values by name, as in {{{states[0]}: 20.5}}."
        )
    x[: max(given.shape)] = given.toarray().ravel()
    return x


def covariance(value: Any, states: tuple[str, ...]) -> Sparse:
    """From a matrix, from one variance for all states, or from a variance for each."""
    key, n = PLANT.P0, len(states)
    if isinstance(value, Mapping):
        value = state(value, states, np.full(n, np.nan), key)
        for i in np.flatnonzero(np.isnan(value)):
            raise InputError(f"{key} has no variance for {states[i]}. Give one for each state.")
    P = as_matrix(value, str(key))
    if P.shape in ((1, 1), (1, n), (n, 1)):
        P = diagonal(np.broadcast_to(P.toarray().ravel(), n).copy())
    if P.shape != (n, n):
        raise InputError(
            f"{key} is {P.shape[0]:,} × {P.shape[1]:,}, but there are {n:,} states. Give their "
            f"covariance, a variance for each, or one for all."
        )
    sizes = np.sqrt(abs(P.diagonal()))
    unit = diagonal(1 / np.where(sizes > 0, sizes, 1))
    R = sp.csr_array(unit @ P @ unit)
    # Of a large one, only what the single entries show is checked.
    least = np.linalg.eigvalsh(R.toarray())[0] if n <= MAX_DENSE_ONCE else R.diagonal().min()
    if abs(R - R.T).max() > 1e-6 or least < -1e-6 or abs(R).max() > 1 + 1e-6:
        raise InputError(f"{key} is no covariance: it must be symmetric and semidefinite.")
    return tidy((P + P.T) / 2)
