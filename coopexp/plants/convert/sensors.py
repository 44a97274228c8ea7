"""Sensors that a user places on states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from coopexp.errors import InputError, is_number
from coopexp.names import Lookup
from coopexp.numerics.arrays import Sparse, assemble
from coopexp.parameters import Setting


def readings(choice: Any, states: tuple[str, ...], key: Setting) -> tuple[Sparse, list[str]]:
    """Rows of C and their names, for 'all', a list of states, or sensors by name.

    >>> from coopexp.parameters import PLANT
    >>> C, names = readings({"gap": {"p": 1, "q": -1}, "left": "p"}, ("p", "q"), PLANT.measured)
    >>> C.toarray().tolist(), names
    ([[1.0, -1.0], [1.0, 0.0]], ['gap', 'left'])
    """
    find = Lookup(states, "state")
    if not isinstance(choice, Mapping):
        every = isinstance(choice, str) and choice == "all" and choice not in states
        read = np.arange(len(states)) if every else find.all(choice, key)
        C = assemble(np.arange(len(read)), read, 1.0, (len(read), len(states)))
        return C, [f"y_{states[i]}" for i in read]
    rows, columns, weights = [], [], []
    for k, (name, terms) in enumerate(choice.items()):
        for state, weight in terms.items() if isinstance(terms, Mapping) else [(terms, 1.0)]:
            if not is_number(weight) or not np.isscalar(state):
                raise InputError(
                    f"{key.at(name)} must be a state, or weights by state as in {{x1: 1, x2: -1}}."
                )
            rows.append(k)
            columns.append(find.one(state, key.at(name)))
            weights.append(weight)
    return assemble(rows, columns, weights, (len(choice), len(states))), list(map(str, choice))
