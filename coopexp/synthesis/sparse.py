"""`synthesis=sparse`: near the central filter's level, with as few innovation links as it finds."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import MAX_BOUND, MAX_CENTRAL
from coopexp.errors import Failed, listing
from coopexp.network.network import Network
from coopexp.numerics.arrays import tidy
from coopexp.synthesis.diagnosis.decay import note_costly_decay
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.aim import Aim, Wishes
from coopexp.synthesis.riccati.certification import certified
from coopexp.synthesis.riccati.descent import Descent
from coopexp.synthesis.riccati.ledger import Entry, Ledger, Spent
from coopexp.synthesis.riccati.selection import Selection
from coopexp.synthesis.riccati.start import Start
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)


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
    wishes = Wishes(within, reach, norm, seconds, links, share)
    wishes.require_fit(network, spec)
    problem = posed(network, spec, partial=True).owned()
    if network.plant.n > MAX_CENTRAL:  # `posed` looks only at smaller plants.
        note_costly_decay(problem, MAX_BOUND)
    if reach == "graph":
        _note_new_edges(network, problem.network)
    aim = Aim.of(problem, wishes)
    start = aim.start()
    ledger = Ledger(
        aim.possible,
        aim.most,
        aim.target,
        aim.least,
        aim.evaluations(),
        time.monotonic() + aim.seconds,
    )
    stopped = _search(aim, start, ledger)
    if not (found := _best_certified(problem, start, ledger, aim)):
        raise Failed(aim.failure(bool(ledger.entries), stopped))
    design, level = found
    if stopped:
        log.warning(f"The search for links {stopped}. This is its best design so far.")
    if notice := aim.shortfall(design, level, bool(stopped) or ledger.exhausted):
        log.warning(notice)
    return replace(design, tuning={"stopped_early": [1.0]} if stopped else {})


def _note_new_edges(given: Network, owned: Network) -> None:
    """Without its copies of others' states, an estimator may need edges that the graph lacks."""

    def named(network: Network) -> list[str]:
        names = network.partition.names
        return [f"{names[source]} → {names[target]}" for source, target in network.edges]

    known = set(named(given))
    if new := [edge for edge in named(owned) if edge not in known]:
        log.warning(
            f"synthesis=sparse keeps only the owners' copies, and so needs edges that the graph "
            f"lacks: {listing(new)}. synthesis=multipliers keeps to the graph."
        )


def _search(aim: Aim, start: Start, ledger: Ledger) -> str:
    """Fill the ledger, and say what cut that short, if anything did."""
    selection = Selection(Descent(start.cost, ledger), aim.possible)
    try:
        for point in start.points():
            ledger.keep(point)
            if aim.wishes.counted:
                selection.lowest(point, aim.most, aim.floor)
            else:
                selection.fewest(point, aim.target, aim.floor)
            if ledger.entries:
                break
    except KeyboardInterrupt:
        if not ledger.entries:
            raise
        return "was interrupted"
    except Spent:
        if ledger.late:
            return f"ran out of time (synthesis.seconds allows {aim.seconds:g})"
        log.info(
            "the search has done what fits in synthesis.seconds; more may find a better design"
        )
    return ""


def _best_certified(
    problem: Problem, start: Start, ledger: Ledger, aim: Aim
) -> tuple[Design, float] | None:
    """The last entry that can be certified as it promises, or else the best that can at all."""
    found = []
    for entry in reversed(ledger.entries):
        if design := _certified(problem, start, entry, aim):
            if aim.wishes.norm == "h2":
                return design, entry.level
            found.append((design, problem.spec.objective_of(design)))
            if found[-1][1] <= 1.0015 * aim.objective(max(entry.level, aim.target)):
                break
    return min(found, key=lambda pair: pair[1], default=None)


def _certified(problem: Problem, start: Start, entry: Entry, aim: Aim) -> Design | None:
    part = problem.network.partition
    L = start.left[:, None] * entry.L * start.right * entry.heard[part.home]
    network = problem.network.with_innovations(*np.nonzero(entry.heard))
    if aim.wishes.reach == "graph":  # The graph was given, so its idle edges stay.
        network = replace(network, edges=problem.network.edges)
    K = sp.csr_array((part.size, part.size))
    return certified(problem.on(network), tidy(L[part.state]), K, aim.objective(entry.level))
