"""From a Kalman filter's G, Q and R to the disturbances' matrix and the sensors' noise sizes."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from coopexp.errors import InputError
from coopexp.numerics.arrays import Array, Sparse, blocks, diagonal, entries, from_blocks, tidy
from coopexp.numerics.spectrum import components
from coopexp.parameters import PLANT
from coopexp.plants.matrices import fitted

log = logging.getLogger(__name__)

MAX_CORRELATED = 2000
ROUNDING = 1e-4  # Of correlations: people type covariances with four or five digits.


def interpreted(given: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The matrices with B = G Q^½ and, as `r`, the sensors' noise sizes. One notice says how.

    `names` are the variables' own. Beside G, or a Q of the states, B is the known inputs'.
    """
    if not given.keys() & {"G", "Q", "R"}:
        return dict(given)
    model = {role: M for role, M in given.items() if role in ("A", "B", "Bu", "C", "D", "E")}
    fitted(model["A"], model.get("B"), model.get("C"))
    _require_independent(given, names)
    taken = [f"{names[role]} as {role}" for role in "AC" if names.get(role, "?")[-1] in "FH"]
    if given.keys() & {"G", "Q"}:
        taken += _disturbances(model, given, names)
    elif "B" in model:
        taken.append(f"{names['B']} as the disturbances' matrix")
    if "R" in given and "C" in model:
        model["r"] = _noise_sizes(given["R"], names["R"], model["C"].shape[0])
        taken.append(f"{names['R']} as the covariance of the sensors' noise")
    log.warning(f"Taken from the file: %s ({PLANT.covariances}).", "; ".join(taken))
    return model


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
        if (D := model.get("D")) is not None and D.shape[1] == m and not D[:, m - k :].nnz:
            model["D"] = D[:, : m - k]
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
        G = tidy(G @ root(_square(Q, names["Q"], G.shape[1], "disturbance", advice), names["Q"]))
        entry = f"{entry} {names['Q']}^½".strip()
    model["B"] = G
    if B is not None:
        model.setdefault("Bu", B)
    return [f"{known} as the known inputs' matrix"] * bool(known) + [
        f"{entry} as the disturbances' matrix"
    ]


def _square(M: Sparse, name: str, size: int, kind: str, advice: str) -> Sparse:
    """A covariance from its matrix, its diagonal or one variance."""
    if min(M.shape) == 1 and max(M.shape) in (1, size):
        return diagonal(M.toarray().ravel() * np.ones(size))
    if M.shape != (size, size):
        raise InputError(
            f"{name} is {M.shape[0]} × {M.shape[1]}, but a covariance with a row for each {kind} "
            f"is {size} × {size}. {advice}"
        )
    return M


def root(Q: Sparse, name: str) -> Sparse:
    """A factor S with S Sᵀ = Q. It ties together only what Q does, and is exact in any units.

    >>> root(diagonal([4.0, 9.0]), "Q").toarray().round(9).tolist()
    [[2.0, 0.0], [0.0, 3.0]]
    """
    sizes = np.sqrt(abs(Q.diagonal()))
    sizes[sizes == 0] = 1e-8 * sizes.max(initial=0) or 1.0
    K = tidy(diagonal(1 / sizes) @ Q @ diagonal(1 / sizes))
    if abs(K - K.T).max() > ROUNDING:
        raise _no_covariance(name, "is not symmetric")
    tied, parts = components(K, "weak"), []
    if (largest := tied[-1].shape[1]) > MAX_CORRELATED:
        raise InputError(
            f"{name} correlates {largest:,} disturbances, and its root is dense; the "
            f"limit is {MAX_CORRELATED:,}. Give a sparse factor of it as G, without {name}."
        )
    for table in tied:
        values, V = np.linalg.eigh(blocks(K, table, table))
        if (values[:, 0] < -ROUNDING * np.maximum(values[:, -1], 1)).any():
            raise _no_covariance(name, "has a negative eigenvalue")
        roots = np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))
        parts.append((table, table, V * roots[:, None] @ V.transpose(0, 2, 1)))
    return tidy(diagonal(sizes) @ from_blocks(parts, Q.shape))


def _no_covariance(name: str, fault: str) -> InputError:
    return InputError(
        f"{name} {fault}, so it is no covariance. Correct it, or set {PLANT.covariances(False)}."
    )


def _noise_sizes(R: Sparse, name: str, p: int) -> Array:
    R = _square(R, name, p, "sensor", f"If it is something else: {PLANT.variables.at('R')(False)}.")
    if (bad := np.flatnonzero(R.diagonal() <= 0)).size:
        raise InputError(
            f"{name} gives sensor {bad[0] + 1} the variance {R.diagonal()[bad[0]]:g}, but every "
            f"sensor needs some noise. Make it positive, or give sizes in {PLANT.noise}."
        )
    sizes, (i, j, value) = np.sqrt(R.diagonal()), entries(R)
    correlation = np.where(i == j, 0, value / sizes[i] / sizes[j])
    if abs(correlation[k := abs(correlation).argmax()]) > 1e-9:
        listed = [float(f"{size:.6g}") for size in sizes] if p <= 20 else "<sizes>"
        raise InputError(
            f"{name} correlates the noise of sensors {i[k] + 1} and {j[k] + 1} (by "
            f"{correlation[k]:.2g}), but each sensor needs noise of its own. Model what they share "
            f"as a state, or leave the correlation out: {PLANT.noise(listed)}."
        )
    return sizes


def _require_independent(given: Mapping[str, Any], names: Mapping[str, str]) -> None:
    for role in (role for role in "NH" if role in given and given[role].nnz):
        if role == "N" and {"Q", "R"} <= given.keys():
            # More than full correlation shows it to be something else, such as a count of steps.
            Q, R, N = (abs(given[key]).max() for key in "QRN")
            if N * N > (1 + ROUNDING) * Q * R and names["N"].endswith("N"):
                continue
        raise InputError(
            f"{names[role]} ties the sensors' noise to the disturbances, but the method needs them "
            f"independent. Model what they share as a state, or leave the correlation out: "
            f"{PLANT.variables.at(role)(False)}."
        )
