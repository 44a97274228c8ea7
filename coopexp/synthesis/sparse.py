"""`synthesis=sparse`: near the central filter's level, with as few innovation links as it finds."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import Failed, listing
from coopexp.network.network import Network
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.descent import Descent, Point
from coopexp.numerics.gains.pruning import Incumbent, Pruning
from coopexp.numerics.limits import MAX_BOUND, MAX_CENTRAL
from coopexp.parameters import METHOD
from coopexp.synthesis.channel.design import OnChannel
from coopexp.synthesis.diagnosis.channel import require_room
from coopexp.synthesis.diagnosis.decay import note_costly_decay
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.leak.search import with_leak
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.aim import Aim, Settings
from coopexp.synthesis.riccati.certification import certified
from coopexp.synthesis.riccati.start import Start
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.stopping import marked, stopped

log = logging.getLogger(__name__)

KEPT = 1.0015  # The factor by which a certificate may exceed the level that was promised.


def sparse(
    network: Network,
    spec: Spec,
    within: float = 1.1,
    reach: Literal["any", "graph"] = "any",
    norm: Literal["hinf", "h2"] = "hinf",
    seconds: float | Literal["auto"] = "auto",
    links: int | None = None,
    share: float | None = None,
) -> Design:
    """The owners' copies alone, with few links that carry a sensor's innovation to others.

    The level is at most `within` times `least_level`; with `norm="h2"`, the RMS error is at most
    `within` times the Kalman filter's. `reach="graph"` allows links only along the network's
    edges. Given a number of `links`, or a `share` of all possible, it finds the best level for
    those. If the target is out of reach, a notice says why, and the best design is returned. So
    it is after `seconds` or Ctrl-C, and then `tuning` has the key `stopped_early`.
    """
    settings = Settings(within, reach, norm, seconds, links, share)
    require_room(network, spec)
    settings.require_fit(network, spec)
    return with_leak(network, spec, partial(_designed, settings=settings), _carried)


def _designed(network: Network, spec: Spec, settings: Settings) -> Design:
    problem = posed(network, spec, partial=True, channel=True).owned()
    if network.plant.n > MAX_CENTRAL:  # `posed` looks only at smaller plants.
        note_costly_decay(problem, MAX_BOUND)
    if settings.reach == "graph":
        _note_new_edges(network, problem.network)
    aim = Aim.of(problem, settings)
    start, budget = aim.start(), aim.budget()
    channel = OnChannel(aim, start) if spec.channel or network.plant.schedule else None
    if channel:
        channel.require_possible()
    incumbents = _search(aim, start, budget)
    found: tuple[Design, float] | None
    if channel and incumbents:
        found = channel.design(incumbents[-1], budget := channel.budget())
    else:
        found = _best_certified(aim, start, incumbents)
    if not found:
        raise Failed(aim.failure(bool(incumbents), stopped(budget)))
    design = marked(found[0], budget, "links")
    if notice := aim.shortfall(*found, bool(stopped(budget)) or budget.exhausted):
        log.warning(notice)
    return design


def _carried(design: Design, spec: Spec) -> Design | None:
    """The same gains with a new P, if their windows have hardly raised the objective."""
    before = spec.objective_of(design)
    found = certified(Problem(design.network, spec, design.W), design.L, design.K, before)
    if found is None or spec.objective_of(found) > KEPT * before:
        return None
    return replace(design, certificate=found.certificate)


def _note_new_edges(given: Network, owned: Network) -> None:
    """Without its copies of others' states, an estimator may need edges that the graph lacks."""

    def named(network: Network) -> list[str]:
        names = network.partition.names
        return [f"{names[source]} → {names[target]}" for source, target in network.edges]

    known = set(named(given))
    if new := [edge for edge in named(owned) if edge not in known]:
        log.warning(
            f"{METHOD('sparse')} keeps only the owners' copies, and so needs edges that the graph "
            f"lacks: {listing(new)}. {METHOD('multipliers')} keeps to the graph."
        )


def _search(aim: Aim, start: Start, budget: Budget) -> list[Incumbent]:
    """Ever better gains, from the first start that leads to any."""
    limit, everything = aim.limit(start), np.ones_like(aim.layout.local)
    pruning = Pruning(Descent(start.cost, aim.layout, limit, budget), aim.target, aim.most)
    with budget.running():
        for L, t in start.gains(limited=bool(limit)):
            if not (point := pruning.descent.start(L, everything, t)):
                continue
            if aim.settings.counted:
                pruning.lowest(point)
            else:
                pruning.fewest(point, aim.floor)
            if pruning.incumbents:
                break
        if aim.settings.counted and (point := _uncounted(aim, start, pruning)):
            pruning.lowest_near(point)
    if budget.exhausted:
        log.info(f"the search has done what fits in {METHOD.seconds}; more may find fewer links")
    return pruning.incumbents


def _uncounted(aim: Aim, start: Start, pruning: Pruning) -> Point | None:
    """The result of the search without a number of links, which one with it should not lose to."""
    budget, reached = pruning.descent.budget, pruning.incumbents[-1:]
    free = Aim.of(aim.problem, replace(aim.settings, links=None, share=None))
    if aim.most == free.most or (reached and reached[0].level <= free.floor):
        return None
    rest = replace(budget, evaluations=budget.evaluations - budget.used, used=0, useful=None)
    found = _search(free, other := free.start(), rest)
    budget.used, budget.interrupted = budget.used + rest.used, rest.interrupted
    if not found or budget.interrupted or not budget.has_time():
        return None
    L, pattern = found[-1].L * (other.left / start.left)[:, None], found[-1].pattern
    levels = (max(start.t, stretch * found[-1].level) for stretch in (1, 1.02, np.inf))
    points = (pruning.descent.start(L, pattern, t) for t in levels)
    return next(filter(None, points), None)


def _best_certified(
    aim: Aim, start: Start, incumbents: list[Incumbent]
) -> tuple[Design, float] | None:
    """The last that can be certified as it promises, or else the best that can at all."""
    found = []
    for gain in reversed(incumbents):
        if design := _certified(aim, start, gain):
            if aim.settings.norm == "h2":
                return design, gain.level
            found.append((design, aim.problem.spec.objective_of(design)))
            if found[-1][1] <= KEPT * aim.objective(max(gain.level, aim.target)):
                break
    return min(found, key=lambda pair: pair[1], default=None)


def _certified(aim: Aim, start: Start, gain: Incumbent) -> Design | None:
    problem = aim.problem
    network = problem.network.with_innovations(*np.nonzero(gain.pattern))
    if aim.settings.reach == "graph":  # The graph was given, so its idle edges stay.
        network = replace(network, edges=problem.network.edges)
    return certified(problem.on(network), *aim.gains(start, gain), aim.objective(gain.level))
