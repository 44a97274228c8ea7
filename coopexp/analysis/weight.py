"""The weight W on the stacked error, from the forms in which people give it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, listing, require_positive
from coopexp.names import Lookup
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.definiteness import is_semidefinite
from coopexp.parameters import METHOD
from coopexp.plants.matrices import as_matrix


def state_weights(partition: Partition, W: Sparse) -> Array:
    """The weights of x in the leak's ‖x‖: W's at the owners, with its least for a 0."""
    weights = W.diagonal()[partition.owner_slot]
    return np.where(weights > 0, weights, weights[weights > 0].min(initial=1.0))


def weight_matrix(partition: Partition, weight: Any) -> Sparse:
    """The block-diagonal W.

    `weight` is one number; a number for each state, as a list or by name (`"*"` stands for the
    other states, which otherwise get 1); or a matrix for each estimator, as a list or by name
    (the other estimators get I).
    """
    if sp.issparse(weight) or (isinstance(weight, np.ndarray) and weight.ndim == 2):
        weight = [weight]
    if not isinstance(weight, Mapping | list | tuple | np.ndarray):
        weight = {"*": weight}
    values = list(weight.values() if isinstance(weight, Mapping) else weight)
    matrices = any(isinstance(v, list | tuple | np.ndarray) or sp.issparse(v) for v in values)
    kind, names = ("estimator", partition.names) if matrices else ("state", partition.plant.states)
    if not isinstance(weight, Mapping):
        if len(values) != len(names):
            raise InputError(
                f"{METHOD.weight} has {len(values)} entries, but there are {len(names)} {kind}s."
            )
        weight = dict(zip(names, values, strict=True))
    W = _by_estimator(partition, weight) if matrices else _by_state(partition, weight)
    if W.nnz == 0:
        raise InputError(
            f"{METHOD.weight} is zero everywhere. Give at least one state a positive weight."
        )
    return W


def _by_state(partition: Partition, weights: Mapping[Any, Any]) -> Sparse:
    for value in weights.values():
        require_positive(METHOD.weight, value, or_zero=True)
    listed = {name: value for name, value in weights.items() if name != "*"}
    w = np.full(partition.plant.n, float(weights.get("*", 1.0)))
    if listed:
        where = Lookup(partition.plant.states, "state").all(listed, METHOD.weight)
        w[where] = list(listed.values())
    return diagonal(w[partition.state])


def _by_estimator(partition: Partition, weights: Mapping[Any, Any]) -> Sparse:
    find = Lookup(partition.names, "estimator", by_index=False)
    parts = [sp.eye_array(order) for order in partition.orders]
    for name, value in weights.items():
        k, label = find.one(name, METHOD.weight), f"{METHOD.weight} of estimator {name}"
        W_k, order = as_matrix(value, label), partition.orders[k]
        if W_k.shape != (order, order):
            held = listing(
                partition.plant.states[x] for x in partition.state[partition.slots.of(k)]
            )
            raise InputError(f"{label} must be {order} × {order}, for its states {held}.")
        if abs(W_k - W_k.T).max() > 1e-12 * abs(W_k).max():
            raise InputError(f"{label} must be symmetric.")
        parts[k] = tidy((W_k + W_k.T) / 2)
        if not is_semidefinite(parts[k]):
            raise InputError(f"{label} must be positive semidefinite.")
    return tidy(sp.block_diag(parts))
