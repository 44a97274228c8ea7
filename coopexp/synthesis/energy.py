"""`synthesis=energy`: local gains, proved by a P that holds the energy stored in the links."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from coopexp.analysis.design import Design
from coopexp.errors import Failed, InputError, require_count, require_positive
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import posed, require_continuous
from coopexp.synthesis.diagnosis.size import require_order
from coopexp.synthesis.link_energy.model import springs
from coopexp.synthesis.spec import Spec

if TYPE_CHECKING:
    from coopexp.synthesis.link_energy.search import Search

log = logging.getLogger(__name__)

# Where the search may end. γ or ω alone can often approach 0, which no certificate reaches.
GOALS = {"level": 0.0, "gamma": 1e-6, "omega": 1e-6, "feasible": 1.0}
HOPS = {"any": 2, "graph": 1}  # How far an innovation may go around a negative spring.


def energy(
    network: Network,
    spec: Spec,
    rounds: int = 20,
    seconds: float = 600.0,
    reach: Literal["any", "graph"] = "any",
) -> Design:
    """Gains for each estimator's own sensors, and a sparse P with entries between neighbours.

    It suits stiffly coupled plants of any size, such as power grids and structures. Up to `rounds`
    rounds improve the gains. The first design is always finished; after `seconds` or Ctrl-C the
    best so far is returned, and then `tuning` has the key `stopped_early`. Around a strong
    negative spring innovations are sent too; with `reach="graph"`, only along existing edges.
    """
    from coopexp.synthesis.link_energy.search import Search

    began = time.monotonic()
    require_count("synthesis.rounds", rounds, least=0)
    require_positive("synthesis.seconds", seconds)
    if not isinstance(reach, str) or reach not in HOPS:
        raise InputError(f"synthesis.reach must be any or graph, not {reach!r}.")
    require_continuous(network.plant, METHOD("energy"))
    if not suits(network):
        raise InputError(
            "synthesis=energy finds no link that stores energy. That takes two states in "
            "different estimators, neither driven by a link, of which one drives the other "
            "through a third, as positions do through a spring. Use synthesis=auto or multipliers."
        )
    problem = posed(network, spec, partial=True).owned()
    if copies := network.partition.size - network.plant.n:
        log.warning(
            f"synthesis=energy keeps only the owner's copy of each state, and leaves out "
            f"{copies:,} others."
        )
    require_order(problem.network, spec)
    given = spec.objective == "feasible"
    aim = replace(problem, spec=replace(spec, objective="level")) if given else problem
    search = Search(aim, rounds, began + seconds, GOALS[spec.objective], HOPS[reach])
    stopped = _run(search, seconds)
    if not search.best or (given and search.best.t > 1):
        raise Failed(_failure(search, stopped))
    if stopped:
        log.warning(f"The search for gains {stopped}. This is its best design so far.")
    return replace(search.best.design(problem), tuning={"stopped_early": [1.0]} if stopped else {})


def suits(network: Network) -> bool:
    """Whether the plant is continuous, and has states that may carry link energy."""
    plant = network.plant
    return plant.period is None and springs(plant.A, network.partition.home).nnz > 0


def _run(search: Search, seconds: float) -> str:
    """Run the search, and say what cut it short, if anything did."""
    try:
        search.run()
    except KeyboardInterrupt:
        if not search.best:
            raise
        return "was interrupted"
    return f"ran out of time (synthesis.seconds is {seconds:g})" if search.late else ""


def _failure(search: Search, stopped: str) -> str:
    spec = search.spec
    if search.best:
        return (
            f"The search for gains {stopped or 'ended'} at level {search.best.t:.4g}, so it does "
            f"not reach γ = {spec.gamma:g} and ω = {spec.omega:g}. Raise both by that factor, or "
            f"set synthesis.objective=level."
        )
    changes = ["a lower synthesis.alpha"]
    changes += ["a higher synthesis.gain_limit"] * bool(spec.kappa)
    changes += ["synthesis.objective=level"] * (spec.objective != "level")
    return (
        f"No design passed the certificate check, from any of the first gains. "
        f"Try {', '.join(changes)}, or synthesis=auto, which may send innovations."
    )
