"""After a refusal: try the usual changes, and name one that works."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import TypeAlias

from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import MAX_BOUND, MAX_CENTRAL, MAX_DENSE
from coopexp.errors import InputError, NoDesign, listing
from coopexp.network import graphs, partitions
from coopexp.network.network import Network
from coopexp.notices import silenced
from coopexp.numerics.spectrum import rightmost
from coopexp.synthesis.diagnosis.cost import Cost, announce, oversized
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati import filters
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

Method: TypeAlias = Callable[[Problem], Design]

PATIENCE = 30.0  # Seconds, the refused attempt included, after which nothing more is tried.
WITHOUT_LMI = "synthesis=auto needs no LMI, and comes close to the central filter."
_ADVISE = ContextVar("advise", default=True)


def remedy(problem: Problem, method: Method, spent: float) -> str:
    """A sentence on what helps. `spent` is how long the refused attempt took."""
    if not _ADVISE.get():
        return ""
    deadline, tried, untried = time.monotonic() + PATIENCE - spent, [], []
    for setting, network, spec in _changes(problem.network, problem.spec):
        if time.monotonic() + max(spent, Cost.of(network, spec).seconds) > deadline:
            untried.append(setting)
            continue
        log.info("no design; trying %s", setting)
        with contextlib.suppress(NoDesign, InputError), silenced():
            works = _works(setting, method(Problem.of(network, spec)), spec)
            return f"{works} {WITHOUT_LMI}" if network.plant.n <= MAX_BOUND else works
        tried.append(setting)
    words = [f"These were tried and do not help: {listing(tried)}."] * bool(tried)
    words += [f"Not tried, to save time: {listing(untried)}."] * bool(untried)
    if problem.network.plant.n <= MAX_CENTRAL:
        with contextlib.suppress(NoDesign, InputError), silenced():
            design = filters.central(problem)
            words.append(_works("synthesis=central", design, problem.spec))
    if problem.network.plant.n <= MAX_BOUND:
        words.append(WITHOUT_LMI)
    elif problem.network.plant.n <= filters.MAX_STATES:
        words.append("synthesis=central needs no LMI.")
    return " ".join(words)


@contextlib.contextmanager
def unadvised() -> Iterator[None]:
    """Try no remedies, for a caller that has its own use for a refusal."""
    token = _ADVISE.set(False)
    try:
        yield
    finally:
        _ADVISE.reset(token)


def _works(setting: str, design: Design, spec: Spec) -> str:
    gain = f" with gains up to {design.max_gain:.3g}" if spec.kappa is None else ""
    return f"This was tried and works: {setting} gives level {design.level:.4g}{gain}."


def _changes(network: Network, spec: Spec) -> Iterator[tuple[str, Network, Spec]]:
    """Changes, the mildest first."""
    if spec.objective != "level":
        yield "synthesis.objective=level", network, replace(spec, objective="level")
    if spec.kappa:
        higher = 100 * spec.kappa
        yield f"synthesis.gain_limit={higher:g}", network, replace(spec, gain_limit=higher)
        yield "synthesis.gain_limit=auto", network, replace(spec, gain_limit="auto")
    # A plant in slow units needs an α on the scale of its own slowest mode.
    slowest = -rightmost(network.plant.A, MAX_DENSE, spec.alpha)[0].real
    own = 1e-9 * spec.alpha < slowest < spec.alpha / 10
    rates = [f"{slowest / 10:.1g}"] if own else [f"{spec.alpha / f:.3g}" for f in (10, 100)]
    for alpha in map(float, rates):
        if alpha >= 1e-30:
            yield f"synthesis.alpha={alpha:g}", network, replace(spec, alpha=alpha)
    part, subsystems = network.partition, network.plant.subsystems
    whole = subsystems is not None and subsystems.names == part.names
    with contextlib.suppress(InputError):
        if len((fused := graphs.overlap(part)).links) > len(network.links):
            yield "graph=overlap on these estimators", fused, spec
        wider = graphs.overlap(partitions.widened(part, 1, whole))
        if len(wider.links) != len(network.links) and not oversized(wider, spec):
            yield "partition=overlap graph=overlap around these estimators", wider, spec


def advised(network: Network, spec: Spec, method: Method) -> Design:
    """An LMI method's design, or its refusal with a remedy."""
    problem = posed(network, spec)
    announce(problem)
    start = time.monotonic()
    try:
        return method(problem)
    except NoDesign as error:
        advice = remedy(problem, method, time.monotonic() - start)
        raise type(error)(f"{error} {advice}".strip()) from None
