"""A controller for perfect links: the best gains that are certified, on windows that may leak."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from coopexp.analysis.closed_loop import control_rms
from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.network.links import INNOVATION
from coopexp.network.network import Network
from coopexp.numerics.arrays import Sparse, tidy
from coopexp.parameters import METHOD
from coopexp.synthesis.feedback.search import Search
from coopexp.synthesis.feedback.task import Task
from coopexp.synthesis.leak.search import with_leak
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.proofs import Unproved, leak_claim
from coopexp.synthesis.riccati.certification import certified, with_closed_loop
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.windows import AUTO_LEAK

log = logging.getLogger(__name__)

FAINT = 0.1  # Times the leak: the share of a command's largest effect below which it is not told.


def with_perfect_links(task: Task, search: Search) -> Design:
    """With as few coupling and command links as the leak allows, if the closed loop bears that."""
    exact, rms = _best_certified(task, search)
    if task.law.full_state or not exact.network.plant.period:
        return exact
    try:
        cut = _cut(task, exact)
    except (Failed, Unproved):
        return exact
    if cut and (found := control_rms(cut)) and (search.misses(rms) or not search.misses(found)):
        return with_closed_loop(cut, task.problem.spec) or exact
    return exact


def _best_certified(task: Task, search: Search) -> tuple[Design, float]:
    """The last gains that keep their promise and pass the check, or else the best that pass."""
    missed: list[tuple[float, Design]] = []
    for gains in reversed(search.gains()):
        if (rms := control_rms(bare := task.design(search, gains))) is None:
            continue
        if search.misses(rms):
            missed.append((rms, bare))
        elif design := _certified(task, bare):
            return design, rms
    for rms, bare in sorted(missed, key=lambda pair: pair[0]):
        if design := _certified(task, bare):
            return design, rms
    raise Failed(
        f"No gains were found that passed the certificate check. The closed loop is "
        f"ill-conditioned at α = {search.alpha:g}: try another {METHOD.alpha}, or weights that "
        f"suit the sizes of the states."
    )


def _certified(task: Task, bare: Design) -> Design | None:
    log.info("certifying the closed loop")
    if not task.law.full_state:
        if not (alone := certified(task.problem.on(bare.network), bare.L, bare.K)):
            return None
        bare = replace(bare, certificate=alone.certificate)
    return with_closed_loop(bare, task.problem.spec)


def _cut(task: Task, exact: Design) -> Design | None:
    """The same gains on narrower windows, with the estimators' certificate; None if none are."""

    def carried(design: Design, spec: Spec) -> Design | None:
        return certified(Problem(design.network, spec, exact.W), exact.L, exact.K)

    def same_gains(network: Network, spec: Spec) -> Design:
        if (design := carried(replace(exact, network=network), spec)) is None:
            raise Failed
        return design

    sent, spec = exact.network.links[exact.network.links.kind == INNOVATION], task.problem.spec
    start = task.problem.network.with_innovations(sent.target, sent.output)
    cut = with_leak(start, spec, same_gains, carried)
    if not (cut.network.windows and (claim := cut.certificate) and exact.feedback):
        return None
    Bu = _felt(cut, AUTO_LEAK if isinstance(spec.leak, str) else spec.leak)
    cut = replace(cut, network=cut.network.with_control(task.sites, exact.feedback.F, Bu))
    claim = replace(claim, input_leak=leak_claim(cut, "u", np.ones(Bu.shape[1])))
    return replace(cut, certificate=claim, feedback=exact.feedback)


def _felt(design: Design, leak: float) -> Sparse:
    """Bu without the faint entries that sampling spreads over the plant."""
    Bu = design.network.plant.Bu
    effect = abs(Bu.toarray()) * np.sqrt(design.state_weights)[:, None]
    return tidy(Bu.multiply(effect > FAINT * leak * effect.max(axis=0)))
