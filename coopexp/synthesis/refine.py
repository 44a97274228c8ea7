"""Tighter gains than an LMI can prove: descend on the true norm, and certify with a full P."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import replace
from itertools import islice
from typing import Literal

import numpy as np

from coopexp.analysis.certificate import check
from coopexp.analysis.design import Design
from coopexp.errors import Failed, InputError, NoDesign, Remedy, require_positive
from coopexp.network.network import Network
from coopexp.notices import silenced
from coopexp.numerics.arrays import Array, entries
from coopexp.numerics.gains.budget import Budget
from coopexp.parameters import METHOD, PARTITION
from coopexp.synthesis.diagnosis.channel import require_perfect
from coopexp.synthesis.diagnosis.obstacles import require_continuous, require_detectable
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati import filters
from coopexp.synthesis.riccati.certification import certified
from coopexp.synthesis.riccati.costs import evaluation_seconds
from coopexp.synthesis.riccati.refinement import Refinement
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

MAX_SLOTS, MAX_GAINS = 600, 4000


def refine(
    start: Design | Network, spec: Spec, seconds: float | Literal["auto"] = "auto"
) -> Design:
    """Lower the objective over the entries of L and K, under the same α and gain limit.

    It descends from `start`, if that is a design, and from several starts of its own. The result
    is never worse than a certified `start`. With `gain_limit="auto"`, gains stay about as small
    as those of `start`. An `auto` budget is 2 s for each slot, from 20 s to 240 s.
    """
    network = start.network if isinstance(start, Design) else start
    require_refinable(network, spec, seconds)
    require_detectable(network.plant, spec.alpha)
    spec = spec.counted(start.counting if isinstance(start, Design) else "plain")
    problem, slots = Problem.of(network, spec), network.partition.size
    if not problem.wiring.complete:
        raise InputError(f"Without links there is nothing to certify. Set {METHOD.refine(False)}.")
    seconds = float(np.clip(2 * slots, 20, 240)) if seconds == "auto" else seconds
    budget = Budget(seconds)

    given = start if isinstance(start, Design) else None
    best = given if given and _answers(given, problem) else None
    gains, central_gain = _starts(problem, given)
    kappa = spec.kappa
    if spec.gain_limit == "auto":
        kappa = max(given.max_gain if given else 0, 3 * central_gain) or None
    # With one of γ and ω fixed, the other is lowered to what the last round achieved.
    one_sided = spec.objective in ("gamma", "omega")
    rounds, t = (4, spec.objective_of(best) if best else 1.0) if one_sided else (1, 1.0)
    history: list[float] = []
    for _ in range(rounds):
        refinement = Refinement(problem, t, kappa, budget)
        each = evaluation_seconds(slots, len(refinement.noisy))
        budget.evaluations = budget.used + 0.8 * seconds / rounds / each
        designs = (certified(problem, L, K) for L, K in islice(refinement.run(gains), 3))
        found = next(filter(None, designs), None)
        if found and (best is None or spec.objective_of(found) <= spec.objective_of(best)):
            best = found
        if best:
            gains = [(best.L.toarray(), best.K.toarray())]
        t = spec.objective_of(best) if best else 10 * t
        history += [t] * bool(best) if one_sided else refinement.history
    if budget.late:
        log.warning("Refinement ran out of time, so another run may end at other gains.")
    if best is None:
        reached = f"The best level was {min(history):.4g}" if history else "None was stable enough"
        raise Failed(
            f"Refinement found no gains that pass the certificate check. {reached}. Lower "
            f"{METHOD.alpha}, raise {METHOD.refine_seconds}, or use {PARTITION('overlap')}."
        )
    earlier = given.history if given else {}
    tuning = given.tuning if given else {}
    return replace(best, history={**earlier, "refine_level": history}, tuning=tuning)


def require_refinable(network: Network, spec: Spec, seconds: float | Literal["auto"]) -> None:
    """Refuse a wrong budget, discrete time, and a network too large for dense steps."""
    if seconds != "auto":
        require_positive(METHOD.refine_seconds, seconds)
    require_perfect(network.plant, spec, METHOD.refine(False))
    require_continuous(network.plant, METHOD.refine)
    part = network.partition
    fused = part.estimator[np.unique(network.target_slot[network.links.fusion])]
    gains = int(part.orders[np.r_[entries(network.heard)[0], fused]].sum())
    if part.size > MAX_SLOTS or gains > MAX_GAINS:
        raise InputError(
            f"{METHOD.refine} is dense, and limited to {MAX_SLOTS} held states and {MAX_GAINS:,} "
            f"gain entries; this network has {part.size:,} and {gains:,}.",
            remedies=[Remedy(METHOD.refine(False))],
        )


def _starts(problem: Problem, given: Design | None) -> tuple[list[tuple[Array, Array]], float]:
    """Gains to start from, and the size of the central filter's gain.

    On stiffly coupled plants the LMIs' gains are large and a poor start, so small ones compete.
    """
    part, C = problem.network.partition, problem.wiring.C.toarray()
    damping = float(np.median(abs(np.linalg.eigvals(problem.network.plant.A.toarray()).real)))
    rate, I, size = max(damping, problem.spec.alpha), np.eye(part.size), 0.0
    starts = [(given.L.toarray(), given.K.toarray())] if given else []
    free = replace(problem, spec=replace(problem.spec, objective="level", gain_limit="auto"))
    with contextlib.suppress(NoDesign, InputError), silenced():
        central = filters.central(free)
        starts.append((part.S @ central.L.toarray(), rate * I))
        size = central.max_gain
    towards_readings = C.T / np.maximum(np.sum(C**2, axis=1), 1e-300)
    return [*starts, (2 * rate * towards_readings, rate * I)], size


def _answers(design: Design, problem: Problem) -> bool:
    """Whether a design is itself a certified answer to this problem."""
    spec = problem.spec
    same = design.alpha == spec.alpha and design.reference == (spec.gamma, spec.omega)
    same &= np.array_equal(design.error_system.c, problem.wiring.c)
    allowed = design.max_gain <= (spec.kappa or np.inf) and not (design.W != problem.W).nnz
    claimed = spec.attenuation(spec.objective_of(design))
    fits = design.gamma <= claimed[0] * (1 + 1e-9) and design.omega <= claimed[1] * (1 + 1e-9)
    return same and allowed and fits and bool(check(design))
