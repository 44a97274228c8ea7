"""`synthesis=energy`: local gains, proved by a P that holds the energy stored in the links."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from coopexp.analysis.design import Design
from coopexp.errors import Failed, InputError, Remedy, require_count, require_positive
from coopexp.network.network import Network
from coopexp.numerics.gains.budget import Budget
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import posed, require_continuous
from coopexp.synthesis.diagnosis.size import require_order
from coopexp.synthesis.link_energy.model import springs
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.stopping import marked, stopped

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

    budget = Budget(seconds)
    require_count(METHOD.rounds, rounds, least=0)
    require_positive(METHOD.seconds, seconds)
    if not isinstance(reach, str) or reach not in HOPS:
        raise InputError(f"{METHOD.reach} must be any or graph, not {reach!r}.")
    require_continuous(network.plant, METHOD("energy"))
    if network.plant.Dv.nnz:
        raise InputError(
            f"{METHOD('energy')} needs each sensor's noise independent of all else, and this "
            f"plant's is correlated.",
            remedies=[Remedy(METHOD("auto"), effect="takes a method that allows that")],
        )
    if not suits(network):
        raise InputError(
            f"{METHOD('energy')} finds no link that stores energy. That takes two states in "
            f"different estimators, neither driven by a link, of which one drives the other "
            f"through a third, as positions do through a spring.",
            remedies=[Remedy(METHOD("auto"))],
        )
    problem = posed(network, spec, partial=True).owned()
    if copies := network.partition.size - network.plant.n:
        log.warning(
            f"{METHOD('energy')} keeps only the owner's copy of each state, and leaves out "
            f"{copies:,} others."
        )
    require_order(problem.network, spec)
    given = spec.objective == "feasible"
    aim = replace(problem, spec=replace(spec, objective="level")) if given else problem
    search = Search(aim, rounds, budget, GOALS[spec.objective], HOPS[reach])
    with budget.running():
        search.run()
    if not search.best or (given and search.best.t > 1):
        raise _failure(search)
    return marked(search.best.design(problem), budget, "gains")


def suits(network: Network) -> bool:
    """Whether the plant is continuous, without Dv, and has states that may carry link energy."""
    plant = network.plant
    return not (plant.period or plant.Dv.nnz) and springs(plant.A, network.partition.home).nnz > 0


def _failure(search: Search) -> Failed:
    spec = search.spec
    if search.best:
        return Failed(
            f"The search for gains {stopped(search.budget) or 'ended'} at level "
            f"{search.best.t:.4g}, so γ = {spec.gamma:g} and ω = {spec.omega:g} would have to be "
            f"larger by that factor.",
            remedies=[Remedy(METHOD.objective("level"))],
        )
    changes = [f"a lower {METHOD.alpha}"]
    changes += [f"a higher {METHOD.gain_limit}"] * bool(spec.kappa)
    changes += [str(METHOD.objective("level"))] * (spec.objective != "level")
    return Failed(
        f"No design passed the certificate check, from any of the first gains. It may take "
        f"{' or '.join(changes)}.",
        remedies=[Remedy(METHOD("auto"), effect="may send innovations")],
    )
