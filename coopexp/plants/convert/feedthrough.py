"""D belongs to the known inputs. What the disturbances put into y is Dv."""

from __future__ import annotations

import logging
from typing import Any

from coopexp.errors import InputError
from coopexp.numerics.arrays import Sparse, entries
from coopexp.parameters import PLANT
from coopexp.plants.matrices import as_matrix, fitted_inputs

log = logging.getLogger(__name__)


def settled(given: Any, Bu: Sparse | None, p: int, known_input: Any) -> Sparse | None:
    """The D of the known inputs, for p sensors. None if it is zero, or is left out."""
    if known_input not in (None, True, False):
        raise InputError(f"{PLANT.known_input} must be true or false, not {known_input!r}.")
    if (D := as_matrix(given, "D")).nnz == 0:
        return None
    if Bu is not None:
        try:
            return fitted_inputs(Bu, given, Bu.shape[0], p)[1]
        except InputError:
            if not known_input:
                raise
    if not known_input:
        i, j, value = (part[0] for part in entries(D))
        raise InputError(
            f"D has {value:g} in row {i + 1}, column {j + 1}, but there is no known input. "
            f"If B and D belong to a known input u, say so: {PLANT.Bu('B')}. If the disturbances "
            f"act on y, give D as Dv (from a file: {PLANT.variables.at('Dv')('D')}). To leave D "
            f"out, set {PLANT.known_input(True)}."
        )
    log.warning(
        "D is left out, as it belongs to a known input u. Give the estimators y − D u, and add "
        "the input's effect to their dynamics. B still says where disturbances enter."
    )
    return None
