"""Estimators and feedback with few links, near the central LQG controller."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any, Literal

from coopexp.analysis.closed_loop import control_rms
from coopexp.analysis.design import Design
from coopexp.errors import Faults, InputError, Remedy, is_number
from coopexp.estimator.feedback import biases
from coopexp.network.network import Network
from coopexp.numerics.limits import MAX_CONTROL
from coopexp.parameters import CONTROL, METHOD
from coopexp.synthesis.diagnosis.channel import imperfections, require_room, require_sampled
from coopexp.synthesis.feedback.channel import OverChannel
from coopexp.synthesis.feedback.perfect import with_perfect_links
from coopexp.synthesis.feedback.request import fully_measured, note_exceptions, requested
from coopexp.synthesis.feedback.search import Search
from coopexp.synthesis.feedback.task import Task
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.aim import budget_for, require_seconds
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.stopping import marked, stopped

log = logging.getLogger(__name__)


def controller(
    network: Network,
    spec: Spec,
    feedback: Literal["output", "state"] = "output",
    state_weight: Any = 1.0,
    input_weight: Any = 1.0,
    within: float = 1.05,
    limits: Any = None,
    seconds: float | Literal["auto"] = "auto",
    find_alpha: bool = False,
) -> Design:
    """The owners' copies, and the feedback u = −F x̂, with few control and innovation links.

    The keywords are those of `coopexp.control`. With `find_alpha`, the decay rate is chosen as for
    its `alpha="auto"`, and that of `spec` is not read. If `within` is out of reach, a notice says
    why, and the best design is returned.
    """
    faults = Faults()
    with faults.gathered():
        law = requested(network.plant, feedback, state_weight, input_weight, limits)
    _require_fit(network, spec, within, seconds, faults)
    # A bias drops out of the closed loop only if the model is exact.
    spec = replace(spec, counting="plain", leak=0.0 if biases(network.plant).any() else spec.leak)
    problem = Problem.of(network, spec).owned()
    task = Task(problem.on(fully_measured(problem.network)) if law.full_state else problem, law)
    if spec.channel.delay or not law.full_state:  # Otherwise there are no windows.
        require_room(task.problem.network, spec)
    task = task.at_automatic_alpha() if find_alpha else task
    task.require_possible()
    search = task.search(within, budget_for(seconds, *task.problem.network.plant.C.T.shape))
    if imperfections(task.problem.network.plant, spec):
        design = OverChannel(task, search).design()
    else:
        design = with_perfect_links(task, search)
    budget = max([search.budget, *search.budgets], key=lambda each: bool(stopped(each)))
    note_exceptions(network.plant, law)
    _note_shortfall(design, search)
    return marked(design, budget, "links")


def _require_fit(network: Network, spec: Spec, within: Any, seconds: Any, faults: Faults) -> None:
    if not (is_number(within) and 1 <= within <= 1e6):
        faults.append(
            f"{CONTROL.within} must be a factor from 1 to 1e6, such as 1.05, not {within!r}."
        )
    with faults.gathered():
        require_seconds(seconds)
    with faults.gathered():
        require_sampled(network.plant, spec)
    if (n := network.plant.n) > MAX_CONTROL:
        faults.append(
            f"The design of a controller is dense, and limited to {MAX_CONTROL:,} states; this "
            f"plant has {n:,}. Reduce the model, or control its parts one by one."
        )
    faults.check()
    if spec.kappa or spec.objective != "level":
        raise InputError(
            f"A controller has neither a {METHOD.gain_limit} nor another {METHOD.objective}: its "
            f"gains follow from the noise, {CONTROL.state_weight} and {CONTROL.input_weight}.",
            remedies=[Remedy(METHOD.gain_limit("auto"), METHOD.objective("level"))],
        )


def _note_shortfall(design: Design, search: Search) -> None:
    if not (search.least and (rms := control_rms(design)) and search.misses(rms)):
        return
    sides = [side for side in (search.control, search.estimation) if side]
    if not design.network.ideal:
        cause = "That controller has every reading at once, and this one has its channel."
    elif not all(side.is_best(design.alpha) for side in sides):
        cause = f"That controller decays more slowly than α: lower {METHOD.alpha}."
    else:
        cause = "No gains nearer to it passed the certificate check."
    log.warning(
        f"The best controller found has {rms / search.least:.4g} times the RMS of the central "
        f"one, and {CONTROL.within} is {search.within:g}. {cause}"
    )
