"""Consensus ADMM on t² and the multipliers, and the finish that makes a design of it.

A round needs one exchange along each link, and one average over all estimators for t². Each
shared number is measured against its own current size, without which those that are small or
large never settle.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from coopexp.analysis.design import Certificate, Design
from coopexp.errors import Failed, Infeasible, listing
from coopexp.numerics.arrays import Array
from coopexp.parameters import METHOD
from coopexp.synthesis.consensus.agreement import Agreement
from coopexp.synthesis.consensus.block import Block
from coopexp.synthesis.lmi.scaling import Sizes
from coopexp.synthesis.lmi.search import MARGINS, accept
from coopexp.synthesis.lmi.solvers import Status
from coopexp.synthesis.parallel import checkpoints
from coopexp.synthesis.parallel.pools import Held, Workers
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import AUTO_SLACK

log = logging.getLogger(__name__)

RHO_LEVEL, RHO_LINK = 1.5, 1.0  # The penalties on disagreement.
RELAXATION = 1.5
SHRINK, FALL = 1.1, 0.7  # Scales and values sink slowly, or they collapse before prices rise.
PROBE_EVERY = 5
SERIES = ("primal_residual", "dual_residual", "agreed_level", "feasible_level")


def solve(
    problem: Problem,
    rounds: int,
    tolerance: float,
    workers: Workers,
    checkpoint: str | None,
) -> Design:
    """Go on until the agreement has settled, or for `rounds` rounds, and finish from its best."""
    asked = problem.spec
    if asked.objective == "feasible":
        problem = replace(problem, spec=replace(asked, objective="level"))
    sizes, file = Sizes.guess(problem), checkpoints.place(checkpoint, problem)
    blocks, typical = Block.cut(problem, sizes, MARGINS[1]), np.r_[sizes.t2, sizes.mu]
    state = Agreement.start(typical, sum(len(block.shared) for block in blocks), file)
    if len(state.history):
        log.warning("Resuming after round %d.", len(state.history))
    enough = AUTO_SLACK**-2 if asked.objective == "feasible" else 0.0
    with workers.pool() as pool:
        call = pool.hold(blocks)
        while not (settled := state.best[0] < enough or _settled(state, tolerance)):
            if (done := len(state.history)) >= rounds:
                break
            probing = (done + 1) % PROBE_EVERY == 0 or done + 1 == rounds
            _round(state, blocks, call, problem, typical, probing)
            state.save(file)
            log.info("round %d: agreed %.4g, feasible %.4g", done + 1, *state.history[-1, 2:])
        if not np.isfinite(state.best[0]):
            raise Failed(
                f"After {rounds} rounds some estimator still has no solution at the agreed "
                f"multipliers. Raise {METHOD.rounds}; {METHOD('multipliers')} tells whether "
                f"the problem is infeasible."
            )
        design = _finish(state.best, blocks, call, problem, modest=asked.gain_limit == "auto")
    if file:
        file.unlink(missing_ok=True)
    if not settled:
        log.warning("The agreement had not settled after %d rounds. The design holds.", rounds)
    if asked.objective == "feasible":
        design = _as_asked(design)
    return replace(design, history=dict(zip(SERIES, state.history.T.tolist(), strict=True)))


def _round(
    state: Agreement,
    blocks: list[Block],
    call: Held,
    problem: Problem,
    typical: Array,
    probing: bool,
) -> None:
    shared = np.concatenate([block.shared for block in blocks])
    ends = np.cumsum([len(block.shared) for block in blocks])[:-1]
    weight = np.where(shared == 0, RHO_LEVEL, RHO_LINK) / state.scale[shared] ** 2
    targets = np.split(state.agreed[shared] - state.prices / weight, ends)
    price = 1 / state.scale[0]
    answers = call(
        "propose", [(*a, price) for a in zip(targets, np.split(weight, ends), strict=True)]
    )
    _require_proposals(answers, blocks, problem)

    copies, before = np.concatenate(answers), state.agreed
    relaxed = RELAXATION * copies + (1 - RELAXATION) * before[shared]
    mean = np.bincount(shared, relaxed + state.prices / weight) / np.bincount(shared)
    state.agreed = np.maximum(mean, np.maximum(FALL * before, 1e-6 * typical))
    state.prices = state.prices + weight * (relaxed - state.agreed[shared])
    primal = np.sqrt(np.mean(((copies - state.agreed[shared]) / state.scale[shared]) ** 2))
    dual = np.sqrt(np.mean(((state.agreed - before) / state.scale)[shared] ** 2))

    largest = state.agreed.copy()
    np.maximum.at(largest, shared, copies)
    scale = np.clip(largest, state.scale / SHRINK, state.scale * 3)
    scale = np.maximum(scale, 1e-3 * typical * scale[0] / typical[0])
    # Prices are relative to t², so they follow when its scale moves.
    state.prices, state.scale = state.prices * state.scale[0] / scale[0], scale
    if probing:
        t2 = max(call("probe", [(state.agreed[block.shared],) for block in blocks]))
        if t2 < state.best[0]:
            state.best = np.r_[t2, state.agreed[1:]]
    row = [primal, dual, np.sqrt(state.agreed[0]), np.sqrt(state.best[0])]
    state.history = np.vstack([state.history, row])


def _settled(state: Agreement, tolerance: float) -> bool:
    """Whether the agreed level has stopped moving, and a feasible one is close to it."""
    if len(state.history) < 2 * PROBE_EVERY:
        return False
    window = max(2 * PROBE_EVERY, len(state.history) // 4)  # A slow descent needs a longer look.
    recent, feasible = state.history[-window:, 2], state.history[-1, 3]
    return bool(
        np.ptp(recent) < tolerance * recent[-1] / 2 and feasible < (1 + tolerance) * recent.min()
    )


def _require_proposals(
    answers: list[Array | Status], blocks: list[Block], problem: Problem
) -> None:
    for answer, block in zip(answers, blocks, strict=True):
        if isinstance(answer, Status):
            members = np.sort(np.concatenate([stack.members for stack in block.stacks]))
            names = listing((problem.network.partition.names[k] for k in members), len(members))
            who = f"estimator {names}" if len(members) == 1 else f"one of the estimators {names}"
            if answer is Status.INFEASIBLE:
                raise Infeasible(f"The LMI of {who} has no solution, whatever the multipliers.")
            raise Failed(f"The solver gave no solution for {who}.")


def _finish(best: Array, blocks: list[Block], call: Held, problem: Problem, modest: bool) -> Design:
    """Fix the multipliers, let each estimator solve its own LMI, and check the whole."""
    reason = "an estimator has no solution"
    for small_gains in (True, False) if modest else (False,):
        # With both γ and ω free, a larger t² is best used by scaling every unknown with it.
        slack = np.full(len(best), AUTO_SLACK**2 if small_gains else 1.0)
        slack[1:] = slack[1:] if problem.spec.objective == "level" else 1.0
        for margin in MARGINS:
            each = [((slack * best)[block.shared], margin, small_gains) for block in blocks]
            if all(answers := call("gains", each)):
                parts = [gains for answer in answers for gains in answer[0]]
                design = problem.assembled(parts, max(answer[1] for answer in answers))
                design, verdict = accept(design, problem.spec)
                if verdict:
                    if modest and not small_gains:
                        log.warning("No modest gains passed the check, so these are unlimited.")
                    return design
                reason = verdict.reason
    raise Failed(f"No design at the agreed multipliers passed the certificate check: {reason}.")


def _as_asked(design: Design) -> Design:
    """The claim (γ₀, ω₀), which any better one implies."""
    if design.level > 1 or design.certificate is None:
        raise Failed(f"The least level found is {design.level:.4g}, so γ and ω are not met.")
    return replace(design, certificate=Certificate(design.certificate.P, *design.reference))
