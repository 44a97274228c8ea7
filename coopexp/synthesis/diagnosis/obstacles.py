"""What can be said against a problem before it is solved."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.unseen import Mode, locally_undetectable, unseen_modes
from coopexp.errors import Infeasible, InputError, Obstacle, Remedy, listing
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.parameters import METHOD, PLANT, Setting
from coopexp.plants.plant import Plant
from coopexp.synthesis.diagnosis.channel import require_perfect, require_room
from coopexp.synthesis.diagnosis.decay import note_costly_decay
from coopexp.synthesis.diagnosis.size import require_order
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The estimators that are undetectable on their own."""

    undetectable: Array


def diagnose(network: Network, spec: Spec) -> Diagnosis:
    """Look at a problem without solving it. What would stop a synthesis becomes a notice."""
    try:
        require_detectable(network.plant, spec.alpha)
        require_room(network, spec)
        note_costly_decay(Problem.of(network, spec))
        require_order(network, spec)
    except Obstacle as error:
        log.warning("%s", error)
    return Diagnosis(locally_undetectable(network.partition))


def require_continuous(plant: Plant, setting: Setting) -> None:
    """Refuse a discrete plant for a method, or an option of one, that has no discrete form."""
    if plant.period is not None:
        other = Remedy(METHOD("auto"), effect="takes a method that has one")
        raise InputError(
            f"{setting} has no discrete form, and this plant is discrete. If its model is "
            f"continuous, {PLANT.period(None)} keeps it so.",
            remedies=[Remedy(setting(False)) if setting.name else other],
        )


def localised(network: Network) -> Network:
    """The network for a method in which a sensor corrects only its own estimator."""
    local = network.local()
    if copies := local.partition.size - network.partition.size:
        log.warning(
            f"This method has no partial links, so estimators also hold the states that their "
            f"sensors read ({copies:,} more in all). {METHOD('sparse')} needs no such copies."
        )
    return local


def require_detectable(plant: Plant, alpha: float) -> None:
    """Raise `Infeasible` if a mode that no sensor sees is too slow for this α."""
    if not (modes := unseen_modes(plant.A, plant.C, alpha / 2, plant.time)):
        return
    pole = modes[0].pole
    where = f"the mode at {pole_text(plant.time.eigenvalue(pole))}, in {_states(plant, modes)}"
    if pole.real >= 0:
        raise Infeasible(
            f"The plant is undetectable: no sensor sees {where}, and that mode does not decay. "
            f"No estimator can follow it. Add a sensor on one of those states."
        )
    raise Infeasible(
        f"No sensor sees {where}. Its error decays at its own rate, so the largest possible α is "
        f"{-2 * pole.real:.6g}. Set {METHOD.alpha} below that (it is {alpha:g}), "
        f"or add a sensor."
    )


def pole_text(pole: complex) -> str:
    """A pole, with its conjugate."""
    return f"{pole.real:.4g}" + (f" ± {abs(pole.imag):.4g}j" if pole.imag else "")


def _states(plant: Plant, modes: list[Mode]) -> str:
    """The states of the first mode, and those that move with them unseen, as a velocity does."""
    states = modes[0].states
    drivers = np.flatnonzero(abs(plant.A[states]).sum(axis=0))
    read = np.flatnonzero(abs(plant.C).sum(axis=0))
    for x in np.setdiff1d(drivers, np.r_[states, read])[:20]:
        driven = plant.A[:, [x]].nonzero()[0]
        if np.isin(driven, [*modes[0].states, x]).all():
            states = np.append(states, x)
    return listing((plant.states[x] for x in np.sort(states)), len(states))


def posed(network: Network, spec: Spec, *, partial: bool = False, channel: bool = False) -> Problem:
    """The problem, unless an unseen mode rules out every design.

    Without `partial` links, each estimator gets copies of the states that its sensors read. Only a
    method that designs for a `channel` may be given one, or slow sensors.
    """
    if not channel:
        require_perfect(network.plant, spec)
    if not partial:
        network = localised(network)
    problem = Problem.of(network, spec)
    require_detectable(network.plant, spec.alpha)
    note_costly_decay(problem)
    return problem
