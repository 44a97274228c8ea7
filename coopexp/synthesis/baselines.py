"""The references that show what cooperation buys: one filter for all, and filters with no links."""

from __future__ import annotations

import logging

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.central import Central, bisect, riccati
from coopexp.analysis.design import Design
from coopexp.analysis.unseen import locally_undetectable
from coopexp.arrays import Array, from_blocks, tidy
from coopexp.errors import Failed, Infeasible, InputError, listing
from coopexp.network.network import Network
from coopexp.synthesis.dense import certified
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import AUTO_SLACK, Spec

log = logging.getLogger(__name__)

MAX_STATES = 2000
LEAST = 1e-6  # Of the objective, where 0 is approached but cannot be certified.


def central(problem: Problem) -> Design:
    """The H∞ filter for A + (α/2) I, backed off from its best level until its gain is allowed."""
    plant, spec = problem.network.plant, problem.spec
    if plant.n > MAX_STATES:
        raise InputError(
            f"synthesis=central is dense, and limited to {MAX_STATES:,} states; this plant has "
            f"{plant.n:,}. Use synthesis=multipliers."
        )
    alone = problem.centralised()
    if not alone.W.nnz:
        raise InputError("synthesis.weight is zero on every owner's copy. Give it by state.")
    filters = Central.of(alone.network, alone.W, alone.wiring.c)
    t = _objective(filters, spec)
    for stretch in (1, 1.002, 1.01, 1.1):
        L = _allowed_gain(filters, spec, t * stretch if spec.objective != "feasible" else t)
        if L is not None:
            K = sp.csr_array((plant.n, plant.n))
            if design := certified(alone, tidy(L), K):
                return design
    raise Failed(
        "The central filter did not pass the certificate check: the plant is too ill-conditioned. "
        "Try a smaller synthesis.alpha."
    )


def decentralized(network: Network, spec: Spec) -> Design:
    """For each estimator the H∞ filter of its own (A_k, B_k, C_k). It has no certificate."""
    part = network.partition
    alone = Problem.of(Network.isolated(part), spec)
    known: dict[bytes, Array] = {}  # Large plants repeat a few estimators.
    parts = []
    for stack in alone.stacks():
        L = np.zeros(stack.C.mT.shape)
        for k, slots in enumerate(stack.slots):
            W = alone.W[slots[0] : slots[-1] + 1, slots[0] : slots[-1] + 1].toarray()
            data = (stack.A[k], stack.B[k], stack.C[k], stack.r[k], W)
            if (key := b"|".join(M.tobytes() for M in data)) not in known:
                known[key] = _local_gain(Central(*data), spec)
            L[k] = known[key]
        parts.append((stack.slots, stack.sensors, L))
    if (blind := locally_undetectable(part)).size:
        names = listing((part.names[k] for k in blind), len(blind))
        log.warning(f"Without links these estimators have a mode that they cannot see: {names}.")
    L = from_blocks(parts, alone.wiring.C.shape[::-1])
    return alone.design(L, sp.csr_array((part.size, part.size)), None)


def _gain(filters: Central, spec: Spec, t: float) -> Array | None:
    return filters.gain(1.001 * spec.alpha, *spec.attenuation(t))


def _allowed_gain(filters: Central, spec: Spec, t: float) -> Array | None:
    L = _gain(filters, spec, t)
    return L if L is not None and np.linalg.norm(L, 2) <= (spec.kappa or np.inf) else None


def _objective(filters: Central, spec: Spec) -> float:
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
        and (L := _gain(filters, spec, 1 if spec.objective == "feasible" else 1e6)) is not None
    ):
        raise Infeasible(
            f"The central filter cannot meet the gain limit {spec.kappa:g}: backed off all the "
            f"way, its gain is still {np.linalg.norm(L, 2):.4g}. Raise synthesis.gain_limit."
        )
    if spec.objective != "level":
        raise Infeasible(
            f"No filter attains these values of γ and ω with α = {spec.alpha:g}. "
            f"synthesis.objective=level finds the least that do."
        )
    raise Failed("The central filter's Riccati equation has no solution. Lower synthesis.alpha.")


def _local_gain(own: Central, spec: Spec) -> Array:
    """The local filter's gain. Where it does not exist, a Kalman gain for what can be seen."""
    if not own.C.size:
        return own.C.T
    try:
        L = _gain(own, spec, _objective(own, spec))
    except (Infeasible, Failed):
        L = None
    if L is not None:
        return L
    C = own.C / own.r[:, None]
    seen = np.linalg.svd(C)[2][: np.linalg.matrix_rank(C)]
    for _ in own.A:
        grown = np.vstack([seen, seen @ own.A / (np.linalg.norm(own.A) or 1.0)])
        seen = (
            np.linalg.svd(grown)[2][: np.linalg.matrix_rank(grown, tol=1e-9)] if seen.size else seen
        )
    A, B, C = seen @ own.A @ seen.T, seen @ own.B, C @ seen.T
    I = np.eye(len(seen))
    Y = riccati(A + spec.alpha / 2 * I, B @ B.T + I, C.T @ C) if seen.size else None
    L = np.zeros(own.C.T.shape) if Y is None else seen.T @ Y @ C.T / own.r
    return L * min(1.0, (spec.kappa or np.inf) / (np.linalg.norm(L, 2) or 1.0))
