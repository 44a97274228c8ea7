"""After a refusal: try the usual changes, and name one that works."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, TypeAlias

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign, Obstacle, Remedy, listing
from coopexp.network import graphs, partitions
from coopexp.network.network import Network
from coopexp.notices import silenced
from coopexp.numerics.limits import MAX_BOUND, MAX_CENTRAL, MAX_DENSE
from coopexp.numerics.spectrum import rightmost
from coopexp.parameters import GRAPH, METHOD, PARTITION
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.diagnosis.size import (
    local_gigabytes,
    oversized,
    require_memory,
    require_order,
)
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati import filters
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

Method: TypeAlias = Callable[[Problem], Design]
Change: TypeAlias = tuple[Remedy, Network, Spec]

PATIENCE = 30.0  # Seconds, the refused attempt included, after which nothing more is tried.
SMALL = 0.01  # Gigabytes, below which the time of a solve does not grow with its size.
WITHOUT_LMI = Remedy(METHOD("auto"), effect="needs no LMI, and comes close to the central filter")
_ADVISE = ContextVar("advise", default=True)


def advised(network: Network, spec: Spec, method: Method) -> Design:
    """An LMI method's design, or its refusal with remedies."""
    problem = posed(network, spec)
    require_order(problem.network, spec)
    in_parts = Remedy(METHOD("patches"), effect="solves them in parts")
    require_memory("These LMIs", local_gigabytes(problem.network, spec), in_parts)
    start = time.monotonic()
    try:
        return method(problem)
    except NoDesign as error:
        if _ADVISE.get():
            _advise(error, problem, method, time.monotonic() - start)
        raise


@contextlib.contextmanager
def unadvised() -> Iterator[None]:
    """Try no remedies, for a caller that has its own use for a refusal."""
    token = _ADVISE.set(False)
    try:
        yield
    finally:
        _ADVISE.reset(token)


def _advise(error: NoDesign, problem: Problem, method: Method, spent: float) -> None:
    """Add what helps to a refusal that took `spent` seconds."""
    deadline = time.monotonic() + PATIENCE - spent
    size = max(local_gigabytes(problem.network, problem.spec), SMALL)
    tried, untried, found = [], [], None
    for change, network, spec in _changes(problem.network, problem.spec):
        if time.monotonic() + spent * max(1, local_gigabytes(network, spec) / size) > deadline:
            untried.append(change)
            continue
        log.info("no design; trying %s", change)
        if found := _tried(change, method, Problem.of(network.local(), spec)):
            break
        tried.append(change)
    else:
        error.reason += f" These were tried and do not help: {listing(tried)}." * bool(tried)
        error.reason += f" Not tried, to save time: {listing(untried)}." * bool(untried)
    n, central = problem.network.plant.n, Remedy(METHOD("central"), effect="needs no LMI")
    if n <= MAX_CENTRAL:
        one_filter = _tried(central, filters.central, problem)
        # What one filter cannot do, no network of estimators can.
        others = [None if found else one_filter, one_filter and WITHOUT_LMI]
    else:
        others = [WITHOUT_LMI if n <= MAX_BOUND else central if n <= filters.MAX_STATES else None]
    error.remedies = [remedy for remedy in (found, *error.remedies, *others) if remedy]


def _tried(change: Remedy, method: Method, problem: Problem) -> Remedy | None:
    """The change with what it gives, if it gives a design."""
    with contextlib.suppress(Obstacle), silenced():
        design = method(problem)
        gain = f" with gains up to {design.max_gain:.3g}" * (problem.spec.kappa is None)
        return Remedy(*change.settings, effect=f"gave level {design.level:.4g}{gain} in a trial")
    return None


def _changes(network: Network, spec: Spec) -> Iterator[Change]:
    """Changes, the mildest first."""

    def setting(name: str, value: Any) -> Change:
        return Remedy(getattr(METHOD, name)(value)), network, replace(spec, **{name: value})

    plant, part = network.plant, network.partition
    if spec.objective != "level":
        yield setting("objective", "level")
    if spec.kappa:
        yield setting("gain_limit", 100 * spec.kappa)
        yield setting("gain_limit", "auto")
    # A plant in slow units needs an α on the scale of its own slowest mode.
    slowest = -rightmost(plant.A, MAX_DENSE, spec.alpha, plant.time)[0].real
    own = 1e-9 * spec.alpha < slowest < spec.alpha / 10
    rates = [f"{slowest / 10:.1g}"] if own else [f"{spec.alpha / f:.3g}" for f in (10, 100)]
    yield from (setting("alpha", alpha) for alpha in map(float, rates) if alpha >= 1e-30)
    whole = plant.subsystems is not None and plant.subsystems.names == part.names
    with contextlib.suppress(InputError):
        if len((fused := graphs.overlap(part)).links) > len(network.links):
            yield Remedy(GRAPH("overlap")), fused, spec
        for depth in (1, 2):
            wider = graphs.overlap(partitions.overlap(plant, depth, None if whole else part.count))
            if wider.partition.size > part.size and not oversized(wider, spec):
                keys = [PARTITION.depth(depth)] * (depth > 1)
                keys += [PARTITION.estimators(part.count)] * (not whole)
                yield Remedy(PARTITION("overlap"), *keys, GRAPH("overlap")), wider, spec
                break
