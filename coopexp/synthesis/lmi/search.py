"""From a coupling to a certified design: solve, check, and if need be rescale and try harder."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from coopexp.analysis.certificate import Verdict, check
from coopexp.analysis.design import Certificate, Design
from coopexp.errors import Failed, Infeasible, NoDesign, listing
from coopexp.numerics.arrays import Array
from coopexp.synthesis.lmi.local import Margin
from coopexp.synthesis.lmi.program import Answer, Coupling, Program
from coopexp.synthesis.lmi.scaling import Sizes
from coopexp.synthesis.lmi.solvers import Status
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import AUTO_SLACK, Spec

log = logging.getLogger(__name__)

Task: TypeAlias = Callable[[Program], Answer]

MARGINS = (Margin(1e-4, 1e-9), Margin(3e-4, 1e-7), Margin(1e-3, 1e-5), Margin(1e-2, 1e-3))
STRETCHES = (1.0005, 1.004)  # Growth of the level that may make up for an inexact solve.


def search(problem: Problem, coupling: Coupling, *, full_fusion: bool = False) -> Design:
    """The best design that passes the certificate check; raises `Infeasible` or `Failed`."""
    spec = problem.spec
    program = replace(first_program(problem, coupling), full_fusion=full_fusion)
    if spec.objective == "feasible" and spec.kappa is None:
        return _certified(program, lambda p: p.modest(1.0))
    if spec.gain_limit != "auto":
        return _certified(program, Program.least)

    return _with_modest_gains(program)


def _with_modest_gains(first: Program) -> Design:
    """Find the unlimited optimum, and then small gains at a slightly worse objective."""
    problem, spec = first.problem, first.problem.spec
    best, program = _attempts(first, Program.least, proof=False)
    t2, gains = AUTO_SLACK**2 * best.t2, []
    log.info("the objective is %.4g without a gain limit; lowering the gains", best.t2**0.5)

    def modest(program: Program) -> Answer:
        answer = program.modest(t2)
        gains.extend([answer.design.max_gain] if answer.design else [])
        return answer

    with contextlib.suppress(NoDesign):
        return _certified(replace(first, sizes=first.sizes.at(t2, spec)), modest, solvable=True)
    # A fixed limit conditions the problem better. The attempts above may show which is needed.
    unlimited, found = best.design.max_gain if best.design else 0.0, []
    seen = [3 * gain for gain in gains if 1e-7 * unlimited < gain < unlimited]
    for kappa in [*sorted(seen)[:1], unlimited / 1e4, unlimited / 1e2] if unlimited else []:
        limited = replace(first, problem=replace(problem, spec=replace(spec, gain_limit=kappa)))
        with contextlib.suppress(NoDesign):
            found.append(_certified(limited, Program.least, solvable=True))
            if spec.objective_of(found[-1]) ** 2 <= 1.05**2 * best.t2:
                return found[-1]
    try:
        design = _certified(program, Program.least)
    except NoDesign:
        if not found:
            raise
        log.warning("No design within 5% of the unlimited optimum passed the check.")
        return min(found, key=spec.objective_of)
    log.warning("No modest gains passed the check, so these are unlimited. Set a gain limit.")
    return design


def optimum(problem: Problem, coupling: Coupling) -> tuple[Answer, Program]:
    """An accurate solution, not checked, and the program that gave it."""
    return _attempts(first_program(problem, coupling), Program.least, proof=False)


def first_program(problem: Problem, coupling: Coupling) -> Program:
    """The program with guessed sizes and the least margin."""
    return Program(problem, problem.stacks(), coupling, Sizes.guess(problem), MARGINS[0])


def accept(design: Design, spec: Spec) -> tuple[Design, Verdict]:
    """Check the certificate and the gain limit, stretching the level a little if that helps.

    (★) is homogeneous in P, γ² and ω² but for W. Multiplying them by f therefore leaves a
    margin of (f − 1) W, with the same gains and no new solve.
    """
    if spec.kappa and 1 < (excess := design.max_gain / spec.kappa * (1 + 1e-12)) < 1.01:
        design = replace(design, L=design.L / excess, K=design.K / excess)
    verdict, claim = check(design), design.certificate
    if claim and spec.objective == "level" and not verdict:
        for s in STRETCHES:
            # P grows a little less than γ² and ω², which leaves a margin in those too.
            wider = Certificate(claim.P * s**1.9, claim.gamma * s, claim.omega * s)
            if check(stretched := replace(design, certificate=wider)):
                design, verdict = stretched, Verdict(True)
                break
    if verdict and spec.kappa and design.max_gain > spec.kappa:
        return design, Verdict(False, f"a gain of {design.max_gain:.6g} exceeds the limit")
    return design, verdict


def _certified(program: Program, task: Task, *, solvable: bool = False) -> Design:
    design = _attempts(program, task, solvable=solvable)[0].design
    assert design is not None
    return design


def _attempts(
    first: Program, task: Task, *, proof: bool = True, solvable: bool = False
) -> tuple[Answer, Program]:
    """Run `task` until its answer holds, each time with a better scaling or more margin.

    Without `proof`, an accurate solve is enough: its objective only guides another solve. A
    problem known to be `solvable` is not probed for feasibility, and gets fewer attempts.
    """
    program, probed, reason = first, solvable, ""
    passed: list[tuple[Answer, Program]] = []
    for effort, margin in list(enumerate(MARGINS))[first.effort : 2 if solvable else None]:
        program = replace(program, margin=margin, effort=effort)
        answer = task(program)
        sharp = is_accurate(answer.status, answer.t2, program.sizes.t2)
        if sharp and not proof and (answer.status is Status.SOLVED or effort > first.effort):
            return answer, program
        reason = f"the solver gave no solution ({answer.message})"
        if answer.design:
            design, verdict = accept(answer.design, program.problem.spec)
            reason = f"the solver reported {answer.message}, but {verdict.reason}"
            if verdict:
                passed.append((replace(answer, design=design), program))
                if sharp or len(passed) > 1 or task is not Program.least:
                    break
                reason = "the design holds, but may not be the best"
        # Doubt the problem itself once rescaling is impossible, or has not helped.
        hopeless = effort > first.effort and (not sharp or margin is MARGINS[-1])
        if not (passed or probed) and (answer.design is None or hopeless):
            relaxed, probed = _require_feasible(first, answer), True
            answer = answer if answer.design else relaxed
        log.info("%s; trying again", reason)
        # Sizes taken from a poor solution can be worse than the guess.
        misled = program.sizes is not first.sizes and answer.status is Status.STALLED
        program = first if misled else answer.resize(program)
    if not passed:
        raise Failed(f"No design passed the certificate check, even with more margin: {reason}.")
    best = min(passed, key=lambda pair: pair[0].t2)
    if task is Program.least and not any(answer.status.converged for answer, _ in passed):
        log.warning("The solver stopped early, so the design holds but may not be the best.")
    return best


def _require_feasible(program: Program, answer: Answer) -> Answer:
    """Raise `Infeasible` if the problem is. Otherwise return a point of the relaxed problem."""
    relaxed, shortfall = program.shortfall()
    said_so = answer.status is Status.INFEASIBLE
    worst = None if shortfall is None else blocking(shortfall, answer.status)
    if (not said_so) if worst is None else not worst.size:
        return relaxed
    raise infeasible(program.problem, worst)


def is_accurate(status: Status, t2: float, size: float) -> bool:
    """Whether an optimum can be trusted. Far below its guessed size, t² has too few digits."""
    return status.converged and t2 > 1e-3 * size


def blocking(shortfall: Array, claim: Status) -> Array:
    """Where the shortfall is largest; nowhere if it is within the solver's error."""
    if shortfall.max() < (1e-5 if claim is Status.INFEASIBLE else 1e-2):
        return np.zeros(0, dtype=int)
    return np.flatnonzero(shortfall > 0.1 * shortfall.max())


def infeasible(problem: Problem, worst: Array | None) -> Infeasible:
    """The refusal, with the estimators that block if they are known."""
    spec, names = problem.spec, problem.network.partition.names
    gamma, omega = f"γ = {spec.gamma:g}", f"ω = {spec.omega:g}"
    fixed = {"level": [], "gamma": [omega], "omega": [gamma], "feasible": [gamma, omega]}
    terms = [f"α = {spec.alpha:g}", *fixed[spec.objective]]
    terms += [f"gains up to {spec.kappa:g}"] if spec.kappa else []
    reason = f"The LMIs have no solution with {', '.join(terms)}."
    if worst is not None:
        who = "Estimator {} blocks" if len(worst) == 1 else "Estimators {} block"
        reason += f" {who.format(listing((names[k] for k in worst), len(worst)))} it."
    return Infeasible(reason)
