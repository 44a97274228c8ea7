"""The entry point of each method. Importing this file does not import CVXPY, which is slow."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, Literal

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign, require_count, require_positive
from coopexp.network.network import Network
from coopexp.synthesis import baselines
from coopexp.synthesis.cost import announce, oversized
from coopexp.synthesis.obstacles import note_slow_modes, require_detectable
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.remedies import Method, remedy
from coopexp.synthesis.spec import Spec


def multipliers(network: Network, spec: Spec) -> Design:
    """One small LMI for each estimator, with a free multiplier for each link."""
    from coopexp.synthesis import free

    return _by_lmis(network, spec, free.solve)


def paper(
    network: Network,
    spec: Spec,
    pi: Literal["auto"] | float | list[float] | Mapping[Any, float] = "auto",
) -> Design:
    """The published LMIs, with constants π: one for all, one for each estimator, or searched."""
    from coopexp.synthesis import tied

    return _by_lmis(network, spec, lambda problem: tied.solve(problem, pi))


def joint(network: Network, spec: Spec) -> Design:
    """(★) itself as one sparse LMI. It is never worse than `multipliers`, and costs more."""
    from coopexp.synthesis import whole

    return _by_lmis(network, spec, whole.solve)


def distributed(
    network: Network,
    spec: Spec,
    rounds: int = 200,
    tolerance: float = 0.003,
    workers: int = 0,
    scheduler: str | None = None,
    timeout: float = 120.0,
    checkpoint: str | None = None,
) -> Design:
    """The LMIs of `multipliers`, each solved by its own estimator, with agreement by ADMM.

    It ends after `rounds`, or once a feasible level is within `tolerance` of the agreed one. It
    runs in this process, on a local Dask cluster of `workers`, or at a `scheduler`'s address, and
    gives up if no worker answers for `timeout` seconds. With a `checkpoint` folder, a design that
    was cut off resumes.
    """
    from coopexp.synthesis.consensus import admm

    require_count("synthesis.rounds", rounds)
    require_count("synthesis.workers", workers, least=0, most=256)
    require_positive("synthesis.tolerance", tolerance, or_zero=True)
    require_positive("synthesis.timeout", timeout)
    if workers and scheduler is not None:
        raise InputError("Give synthesis.workers or synthesis.scheduler, not both.")
    problem = _posed(network, spec)
    if fault := oversized(network, spec):
        raise InputError(fault)
    return admm.solve(problem, rounds, tolerance, workers, scheduler, timeout, checkpoint)


def central(network: Network, spec: Spec) -> Design:
    """The centralised H∞ filter, as one estimator that holds every state and reads every sensor."""
    return baselines.central(_posed(network, spec))


def decentralized(network: Network, spec: Spec) -> Design:
    """The same estimators with no links, each with its own H∞ filter. It has no certificate."""
    return baselines.decentralized(network, spec)


def _posed(network: Network, spec: Spec) -> Problem:
    problem = Problem.of(network, spec)
    require_detectable(network.plant, spec.alpha)
    note_slow_modes(problem)
    return problem


def _by_lmis(network: Network, spec: Spec, method: Method) -> Design:
    problem = _posed(network, spec)
    announce(problem)
    start = time.monotonic()
    try:
        return method(problem)
    except NoDesign as error:
        advice = remedy(problem, method, time.monotonic() - start)
        raise type(error)(f"{error} {advice}".strip()) from None
