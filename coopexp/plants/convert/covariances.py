"""From a Kalman filter's G, Q, R, N and H to a plant's B, Dv and noise sizes.

With w = Q^½ v, the sensors' noise is Nᵀ Q^−ᵀᐟ² v, which goes with the disturbances, and a rest
that is independent of them. Of that rest's covariance, as much as can be stays on the diagonal as
each sensor's own noise; what the sensors share becomes further columns of Dv.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.numerics.arrays import (
    Array,
    Sparse,
    assemble,
    blocks,
    diagonal,
    entries,
    from_blocks,
    tidy,
)
from coopexp.numerics.spectrum import components
from coopexp.parameters import PLANT
from coopexp.plants.matrices import as_matrix, fitted
from coopexp.plants.noise import fitted_feedthrough

log = logging.getLogger(__name__)

MAX_CORRELATED = 2000
ROUNDING = 1e-4  # Of correlations: people type covariances with four or five digits.
EXACT = 1e-8  # A smaller share of a sensor's variance is the rounding of none.
UNTIED = 1e-9  # Likewise a smaller correlation.


def interpreted(given: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The matrices with B = G Q^½, Dv = H Q^½, and R and N for that v. One notice says how.

    `names` are the variables' own. Beside G, or a Q of the states, B is the known inputs'.
    """
    if not given.keys() & {"G", "Q", "R", "K"}:
        return {role: M for role, M in given.items() if role not in ("N", "H")}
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
        model["R"] = _square(given["R"], names["R"], model["C"].shape[0], "sensor", advice)
        taken += [f"{names['R']} as the covariance of the sensors' noise"] * bool(names["R"])
    if "N" in model:
        taken.append(f"{names['N']} as its covariance with the disturbances")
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
        S = root(_square(Q, names["Q"], G.shape[1], "disturbance", advice), names["Q"])
        G, p = tidy(G @ S), model["C"].shape[0] if "C" in model else 0
        if "Dv" in model:
            model["Dv"] = tidy(fitted_feedthrough(model["Dv"], p, S.shape[0]) @ S)
        if "N" in model:
            model["N"] = _divided(S, _cross(model["N"], S.shape[0], p))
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
    (sizes, K), parts = _correlations(Q, name), []
    for table, values, V in _spectra(K, name, _no_covariance(name, "has a negative eigenvalue")):
        roots = np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))
        parts.append((table, table, V * roots[:, None] @ V.transpose(0, 2, 1)))
    return tidy(diagonal(sizes) @ from_blocks(parts, Q.shape))


def _correlations(Q: Sparse, name: str) -> tuple[Array, Sparse]:
    """Standard deviations, and the covariance in those units."""
    sizes = np.sqrt(abs(Q.diagonal()))
    sizes[sizes == 0] = 1e-8 * sizes.max(initial=0) or 1.0
    i, j, value = entries(Q)
    K = assemble(i, j, np.where(i == j, np.sign(value), value / sizes[i] / sizes[j]), Q.shape)
    if abs(K - K.T).max() > ROUNDING:
        raise _no_covariance(name, "is not symmetric")
    return sizes, K


def _spectra(K: Sparse, name: str, negative: InputError) -> Iterator[tuple[Array, Array, Array]]:
    """The signals, eigenvalues and eigenvectors of K's blocks, in stacks of one size."""
    tied = components(K, "weak")
    if (largest := tied[-1].shape[1]) > MAX_CORRELATED:
        raise InputError(
            f"{name} correlates {largest:,} signals, and its root is dense; the limit is "
            f"{MAX_CORRELATED:,}. Give a sparse factor of it in G or Dv, without {name}."
        )
    for table in tied:
        values, V = np.linalg.eigh(blocks(K, table, table))
        if (values[:, 0] < -ROUNDING * np.maximum(values[:, -1], 1)).any():
            raise negative
        yield table, values, V


def _no_covariance(name: str, fault: str) -> InputError:
    return InputError(
        f"{name} {fault}, so it is no covariance. Correct it, or set {PLANT.covariances(False)}."
    )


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
    if not ({"Q", "R"} <= given.keys() and names["N"].endswith("N")):
        return True
    Q, R, N = (abs(given[key]).max() for key in "QRN")
    if not (fits := bool(N * N <= (1 + ROUNDING) * Q * R)):
        log.warning(
            "%s is too large to be a covariance beside %s and %s, and is not used.",
            *(names[role] for role in "NQR"),
        )
    return fits


def _cross(N: Any, m: int, p: int) -> Sparse:
    N = as_matrix(N, "N", "column" if p == 1 else "row")
    if p == 1 and N.shape == (1, m):
        return tidy(N.T)
    if N.shape != (m, p):
        raise InputError(
            f"N is {N.shape[0]} × {N.shape[1]}, but as the covariance of the disturbances with the "
            f"sensors' noise it is {m} × {p}. Check the matrix."
        )
    return N


def _divided(S: Sparse, N: Sparse) -> Sparse:
    """S⁻¹ N, where S is a `root` and may be singular."""
    sizes = np.sqrt(S.power(2).sum(axis=1))
    unit = diagonal(1 / np.where(sizes > 0, sizes, 1))
    S, N = tidy(unit @ S), unit @ N
    parts = [(t, t, np.linalg.pinv(blocks(S, t, t), 1e-7)) for t in components(S, "weak")]
    X = tidy(from_blocks(parts, S.shape) @ N)
    if (abs(S @ X - N).sum(axis=0) > ROUNDING**0.5 * abs(N).sum(axis=0)).any():
        raise _too_correlated()
    return X


def split(R: Any, N: Any, p: int, m: int) -> tuple[Array, Sparse]:
    """Sizes r and a matrix [Nᵀ S] with R = diag(r²) + NᵀN + S Sᵀ, for v of unit covariance.

    Among sensors that are tied together, r² is the same share of each variance: the largest.

    >>> r, S = split([[1, 0.75], [0.75, 1]], None, 2, 0)
    >>> r.round(9).tolist(), (S @ S.T).toarray().round(9).tolist()
    ([0.5, 0.5], [[0.75, 0.75], [0.75, 0.75]])
    """
    if R is None:
        raise InputError("N is a covariance with the sensors' noise, so it needs R. Give that too.")
    R = _square(as_matrix(R, "R"), "R", p, "sensor", "Check the matrix.")
    tied = sp.csr_array((p, m)) if N is None else tidy(_cross(N, m, p).T)
    sizes, K = _correlations(R, "R")
    scale, own, parts = diagonal(1 / sizes) @ tied, np.zeros(p), []
    fault = _too_correlated() if tied.nnz else _no_covariance("R", "has a negative eigenvalue")
    K = tidy(K - scale @ scale.T)
    for table, values, V in _spectra(tidy(K.multiply(abs(K) > UNTIED)), "R", fault):
        least = np.where(values[:, :1] > EXACT, values[:, :1], 0)
        own[table], rest = least, values - least
        parts.append((table, table, V * np.sqrt(np.where(rest > EXACT, rest, 0))[:, None]))
    S = tidy(diagonal(sizes) @ from_blocks(parts, R.shape))
    return sizes * np.sqrt(own), tidy(sp.hstack([tied, S[:, np.unique(entries(S)[1])]]))


def _too_correlated() -> InputError:
    return InputError(
        "N correlates the disturbances and the sensors' noise more than fully: "
        "[[Q, N], [Nᵀ, R]] has a negative eigenvalue. Correct N, or leave it out."
    )
