"""One H∞ filter, at the least objective for which its gain is allowed."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.bounds import Central
from coopexp.analysis.design import Design
from coopexp.errors import Failed, Infeasible, InputError, Remedy
from coopexp.numerics.arrays import Array, tidy
from coopexp.numerics.bisection import bisect
from coopexp.parameters import METHOD
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.certification import LEAST, certified
from coopexp.synthesis.spec import AUTO_SLACK, Spec

MAX_STATES = 2000


def central(problem: Problem) -> Design:
    """The H∞ filter for A + (α/2) I, backed off from its best level until its gain is allowed."""
    plant, spec = problem.network.plant, problem.spec
    if plant.n > MAX_STATES:
        raise InputError(
            f"{METHOD('central')} is dense, and limited to {MAX_STATES:,} states; this plant has "
            f"{plant.n:,}.",
            remedies=[Remedy(METHOD("multipliers"))],
        )
    require_weight(alone := problem.centralised())
    filters = Central.of(alone.network, alone.W, alone.wiring.c)
    t = least_objective(filters, spec)
    for stretch in (1, 1.002, 1.01, 1.1):
        L = _allowed_gain(filters, spec, t * stretch if spec.objective != "feasible" else t)
        if L is not None:
            K = sp.csr_array((plant.n, plant.n))
            if design := certified(alone, tidy(L), K):
                return design
    raise Failed(
        "The central filter did not pass the certificate check: the plant is too ill-conditioned. "
        f"Lower {METHOD.alpha}."
    )


def require_weight(problem: Problem) -> None:
    """Refuse a weight of which the owners' copies have nothing."""
    if not problem.W.nnz:
        raise InputError(f"{METHOD.weight} is zero on every owner's copy. Give it by state.")


def filter_gain(filters: Central, spec: Spec, t: float) -> Array | None:
    return filters.gain(1.001 * spec.alpha, *spec.attenuation(t))


def _allowed_gain(filters: Central, spec: Spec, t: float) -> Array | None:
    L = filter_gain(filters, spec, t)
    return L if L is not None and np.linalg.norm(L, 2) <= (spec.kappa or np.inf) else None


def least_objective(filters: Central, spec: Spec) -> float:
    """The least t at which the filter exists and its gain is allowed."""

    def allowed(t: float) -> bool:
        return _allowed_gain(filters, spec, t) is not None

    if spec.objective == "feasible":
        bracket = (0.0, 1.0) if allowed(0.999) else None
    else:
        bracket = bisect(allowed, 1.0, tolerance=1e-3, factor=4)
    if bracket is not None:
        slack = 1.0 if spec.kappa else AUTO_SLACK if spec.gain_limit == "auto" else 1.001
        return 0.999 if spec.objective == "feasible" else max(bracket[1], LEAST) * slack
    if (
        spec.kappa
        and (L := filter_gain(filters, spec, 1 if spec.objective == "feasible" else 1e6))
        is not None
    ):
        raise Infeasible(
            f"The central filter cannot meet the gain limit {spec.kappa:g}: backed off all the "
            f"way, its gain is still {np.linalg.norm(L, 2):.4g}. Raise {METHOD.gain_limit}."
        )
    if spec.objective != "level":
        raise Infeasible(
            f"No filter attains these values of γ and ω with α = {spec.alpha:g}.",
            remedies=[Remedy(METHOD.objective("level"), effect="finds the least that one does")],
        )
    raise Failed(f"The central filter's Riccati equation has no solution. Lower {METHOD.alpha}.")
