"""The published LMIs: a link from (j, λ) has the multiplier π_j P_j[λ, λ]."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import NoDesign
from coopexp.numerics.arrays import Array
from coopexp.parameters import METHOD
from coopexp.plants.matrices import channel_sizes
from coopexp.synthesis.lmi.batched import Expr, beside, flat, pick, unknown, value
from coopexp.synthesis.lmi.local import Local
from coopexp.synthesis.lmi.multipliers import Free, local_lmis
from coopexp.synthesis.lmi.program import Coupling, Program
from coopexp.synthesis.lmi.scaling import Sizes
from coopexp.synthesis.lmi.search import optimum, search
from coopexp.synthesis.problem import Problem

log = logging.getLogger(__name__)

MAX_STEPS = 20


def solve(problem: Problem, pi: Any) -> Design:
    """The best design with these constants π, or with the best ones found if `pi` is `auto`."""
    names, searched = problem.network.partition.names, isinstance(pi, str) and pi == "auto"
    pi = _tuned(problem) if searched else channel_sizes(pi, names, "estimator", METHOD.pi)
    try:
        return replace(search(problem, _fixed(pi)), tuning={"pi": pi.tolist()})
    except NoDesign as error:
        error.reason += f" {METHOD('multipliers')} needs no π, and is never worse."
        raise


def _fixed(pi: Array) -> Coupling:
    def coupling(problem: Problem, sizes: Sizes, unknowns: list[Local]) -> list[Any]:
        return local_lmis(problem, unknowns, _with_shares(sizes, _tied(problem, unknowns, pi)))

    return coupling


def _with_shares(sizes: Sizes, mu: Expr) -> Expr:
    """The links' multipliers, and then the shares of ω², which stay free."""
    return beside([mu, unknown(sizes.mu[mu.size :])])


def _tied(problem: Problem, unknowns: list[Local], pi: Array) -> Expr:
    """π_j P_j[λ, λ] for each link."""
    where, start = np.zeros(problem.network.partition.size, dtype=int), 0
    for u in unknowns:
        index = start + np.arange(u.P.size).reshape(u.P.shape, order="F")
        where[u.stack.slots], start = index.diagonal(axis1=1, axis2=2), start + u.P.size
    entries = cp.hstack([flat(u.P) for u in unknowns])
    return pick(entries, where[problem.network.source_slot], pi[problem.network.links.source])


@dataclass
class _Linearised:
    """μ = π (1 + step) P, to first order about the diagonal `P`, with |step| ≤ `radius`."""

    pi: Array
    P: Array
    radius: float
    step: Expr = None

    def __call__(self, problem: Problem, sizes: Sizes, unknowns: list[Local]) -> list[Any]:
        source, self.step = problem.network.links.source, cp.Variable(len(self.pi))
        change = pick(self.step, source, self.pi[source] * self.P[problem.network.source_slot])
        mu = _with_shares(sizes, _tied(problem, unknowns, self.pi) + change)
        return [*local_lmis(problem, unknowns, mu), cp.abs(self.step) <= self.radius]


def _tuned(problem: Problem) -> Array:
    """Constants π from a trust-region descent, which starts at those nearest to the best μ."""
    network, spec, count = problem.network, problem.spec, problem.network.partition.count
    if not len(network.links):
        return np.ones(count)
    objective = "level" if spec.objective == "feasible" else spec.objective
    spec = replace(spec, gain_limit=spec.kappa, objective=objective)
    free = Free()
    start, program = optimum(replace(problem, spec=spec), free)
    P = start.diagonal
    source = network.links.source
    sent = np.bincount(source, np.maximum(value(free.mu)[: len(source)], 0), count)
    held = np.bincount(source, P[network.source_slot], count)
    pi = np.divide(sent, held, out=np.ones(count), where=(sent > 0) & (held > 0))

    best, P = _exact(program, pi, P)
    radius = 1.0
    for _ in range(MAX_STEPS):
        model = _Linearised(pi, P, radius)
        hope = replace(program, coupling=model).least()
        if not hope.status.converged:
            if np.isfinite(best) or radius > 10:
                break
            radius *= 4
            continue
        if hope.t2 > 0.999 * best:
            break
        trial = pi * np.exp(np.clip(model.step.value, -2, 2))
        t2, P_trial = _exact(program, trial, hope.diagonal)
        if t2 < best or not np.isfinite(best):
            best, pi, P = t2, trial, P_trial
            radius = min(1.3 * radius, 1.0) if np.isfinite(best) else 0.8 * radius
            log.info("tuning π: the objective is %.4g", best**0.5)
        else:
            radius /= 3
    return pi


def _exact(program: Program, pi: Array, fallback: Array) -> tuple[float, Array]:
    """t² and the diagonal of P with these π; infinity and `fallback` if there is no solution."""
    answer = replace(program, coupling=_fixed(pi)).least()
    return (answer.t2, answer.diagonal) if answer.status.converged else (np.inf, fallback)
