"""From a Kalman filter's G, Q, R, N and H, or its K, to matrices for disturbances of unit size."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.numerics.arrays import diagonal, tidy
from coopexp.parameters import PLANT
from coopexp.plants.convert.factors import ROUNDING, cross, divided, root, square
from coopexp.plants.matrices import as_matrix, fitted
from coopexp.plants.noise import fitted_feedthrough

log = logging.getLogger(__name__)


def interpreted(given: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The matrices with B = G Q^½, Dv = H Q^½, and R and N for that v. One notice says how.

    `names` are the variables' own. Beside G, or a Q of the states, B is the known inputs'.
    """
    if not given.keys() & {"G", "Q", "R", "N", "H", "K"}:
        return dict(given)
    model = {role: M for role, M in given.items() if role in ("A", "B", "Bu", "C", "D", "E")}
    fitted(model["A"], model.get("B"), model.get("C"))
    if "K" in given:
        given, names = _innovation_form(given, names)
    taken = [f"{names[role]} as {role}" for role in "AC" if names.get(role, "?")[-1] in "FH"]
    if direct := [role for role in ("Dv", "H") if role in given and given[role].nnz]:
        if direct[1:]:
            raise InputError(
                f"Both {names['Dv']} and {names['H']} put the disturbances into the readings. Go "
                f"without one: {PLANT.variables.at('H')(False)}."
            )
        model["Dv"] = given[direct[0]]
    if "N" in given and given["N"].nnz and _is_covariance(given, names):
        model["N"] = given["N"]
    if given.keys() & {"G", "Q"}:
        taken += _disturbances(model, given, names)
    elif "B" in model:
        taken.append(f"{names['B']} as the disturbances' matrix")
    taken += [f"{names[role]} as their effect on the readings" for role in direct]
    if "R" in given and "C" in model:
        advice = f"If it is something else: {PLANT.variables.at('R')(False)}."
        model["R"] = square(given["R"], names["R"], model["C"].shape[0], "sensor", advice)
        taken += [f"{names['R']} as the covariance of the sensors' noise"] * bool(names["R"])
    if "N" in model:
        taken.append(f"{names['N']} as its covariance with the disturbances")
    log.warning(f"Taken from the file: %s ({PLANT.covariances}).", "; ".join(taken))
    return model


def notice_replaced(given: Mapping[str, Any]) -> None:
    """Say so if sizes that take the place of R and N leave a correlation out."""
    R, N = (as_matrix(given.get(role, 0), role) for role in "RN")
    if N.nnz or (min(R.shape) > 1 and R.nnz > np.count_nonzero(R.diagonal())):
        log.warning(
            f"{PLANT.noise} takes the place of R and N, so the noise is taken as uncorrelated. To "
            f"keep the correlation, change R itself."
        )


def _disturbances(
    model: dict[str, Any], given: Mapping[str, Any], names: Mapping[str, str]
) -> list[str]:
    """Set the model's B and Bu, and say what they are."""
    n, B, Q = model["A"].shape[0], model.get("B"), given.get("Q")
    m, k = 0 if B is None else B.shape[1], 0 if Q is None else max(Q.shape)
    both = "Bu" in given and names["Bu"] != names.get("B")  # Then B is no known input.
    known = names.get("Bu", names.get("B"))
    if "G" in given:
        G, entry = given["G"], names["G"]
        if G.shape[0] != n:
            raise InputError(
                f"{entry} is {G.shape[0]} × {G.shape[1]}, but as the matrix of the disturbances it "
                f"needs {n} rows. Correct it, or go without: {PLANT.variables.at('G')(False)}."
            )
    elif B is not None and (both or (k == m != n and not (k == 1 and names["A"].endswith("F")))):
        G, entry, known, B, both = B, names["B"], names.get("Bu"), None, False
    elif B is not None and n != k < m and names["Q"][-1] in "nN" and "Bu" not in given:
        # As in MATLAB's kalman(sys, Qn, Rn), the last inputs are the noise.
        G, B = B[:, m - k :], B[:, : m - k]
        entry, known = f"{names['B']}(:, {m - k + 1}:{m})", f"{names['B']}(:, 1:{m - k})"
        if (D := model.get("D")) is not None and D.shape[1] == m:
            model["D"] = D[:, : m - k]
            model.setdefault("Dv", D[:, m - k :])
    else:
        G, entry = diagonal(np.ones(n)), ""
    if both and B is not None:
        raise InputError(
            f"Both {names['B']} and {entry} could be where the disturbances enter. Go without "
            f"one: {PLANT.variables.at('B')(False)} or {PLANT.variables.at('G')(False)}."
        )
    if Q is not None:
        advice = (
            f"If {entry} is the known inputs' matrix: {PLANT.variables.at('Bu')(entry)}."
            if "G" in given
            else f"Name the matrix through which it enters: {PLANT.variables.at('G')('<name>')}."
        )
        advice += f" If it is no covariance: {PLANT.covariances(False)}."
        S = root(square(Q, names["Q"], G.shape[1], "disturbance", advice), names["Q"])
        G, p = tidy(G @ S), model["C"].shape[0] if "C" in model else 0
        if "Dv" in model:
            model["Dv"] = tidy(fitted_feedthrough(model["Dv"], p, S.shape[0]) @ S)
        if "N" in model:
            model["N"] = divided(S, cross(model["N"], S.shape[0], p))
        entry = f"{entry} {names['Q']}^½".strip()
    model["B"] = G
    if B is not None:
        model.setdefault("Bu", B)
    return [f"{known} as the known inputs' matrix"] * bool(known) + [
        f"{entry} as the disturbances' matrix"
    ]


def _innovation_form(
    given: Mapping[str, Any], names: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """x⁺ = A x + B u + K e and y = C x + D u + e, as G = K, H = I, Q = E eeᵀ and R = 0."""
    if rivals := [role for role in ("G", "Q", "N", "H", "Dv") if role in given]:
        raise InputError(
            f"{names['K']} makes it a model in innovation form, where {names[rivals[0]]} has no "
            f"place. Go without one: {PLANT.variables.at('K')(False)} or "
            f"{PLANT.variables.at(rivals[0])(False)}."
        )
    K, p = given["K"], given["K"].shape[1]
    if K.shape[0] != given["A"].shape[0] or ("C" in given and given["C"].shape[0] != p):
        raise InputError(
            f"{names['K']} is {K.shape[0]} × {p}, but in innovation form it has a row for each "
            f"state and a column for each sensor. Correct it, or go without: "
            f"{PLANT.variables.at('K')(False)}."
        )
    form = {"G": K, "H": diagonal(np.ones(p)), "R": sp.csr_array((p, p))}
    form |= {"Q": given["R"]} if "R" in given else {}
    return {**given, **form}, {**names, "G": names["K"], "H": "I", "Q": names.get("R", ""), "R": ""}


def _is_covariance(given: Mapping[str, Any], names: Mapping[str, str]) -> bool:
    """More than full correlation shows a plain N to be something else, such as a count of steps."""
    if not ("R" in given and names["N"].endswith("N")):
        return True
    Q, R, N = (abs(given[key]).max() if key in given else 1.0 for key in "QRN")
    if not (fits := bool(N * N <= (1 + ROUNDING) * Q * R)):
        log.warning(
            "%s is too large to be a covariance beside %s, and is not used.",
            names["N"],
            " and ".join(names[role] for role in "QR" if role in names),
        )
    return fits
