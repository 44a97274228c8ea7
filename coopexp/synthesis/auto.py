"""`synthesis=auto`: the method that suits the plant's size and structure."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign, Remedy, require_count
from coopexp.network.network import Network
from coopexp.numerics.arrays import entries
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import METHOD
from coopexp.plants.plant import Plant
from coopexp.synthesis.diagnosis.channel import imperfections, require_room
from coopexp.synthesis.diagnosis.obstacles import require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.diagnosis.size import oversized
from coopexp.synthesis.energy import energy, suits
from coopexp.synthesis.multipliers import multipliers
from coopexp.synthesis.patches import patches
from coopexp.synthesis.riccati.aim import Settings
from coopexp.synthesis.sparse import sparse
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

Method: TypeAlias = Callable[[Network, Spec], Design]
Choice: TypeAlias = tuple[str, str, Method]  # With its name, and the reason for it.

QUICK_STATES = 600  # Up to which `sparse` is done within minutes.
# Numbers of estimators: up to which `energy` is worth its time on a plant that is not stiff, and
# on one that is; and above which patches are quicker than one solve.
SOFT, STIFF, ONE_SOLVE = 1000, 30_000, 5000
STIFFNESS = 20  # The widest ratio between the entries of a plant that is not stiff.


def auto(
    network: Network,
    spec: Spec,
    within: float = 1.1,
    reach: Literal["any", "graph"] = "any",
    norm: Literal["hinf", "h2"] = "hinf",
    seconds: float | Literal["auto"] = "auto",
    workers: int = 0,
) -> Design:
    """`sparse` where the plant is small enough, and else the best of the methods that scale.

    A notice says which, and why. If one finds no design, the next is tried. Each key goes to the
    methods that have it: `within` and `norm` to `sparse` alone, and `workers` to `patches`.
    """
    spec = spec.counted()  # Also if it comes to the LMIs.
    budget: dict[str, Any] = {} if seconds == "auto" else {"seconds": seconds}
    Settings(within, reach, norm, seconds, None, None)  # Whichever method is taken.
    require_count(METHOD.workers, workers, least=0)
    require_room(network, spec)
    require_detectable(network.plant, spec.alpha)
    n, dense = network.plant.n, partial(sparse, within=within, reach=reach, norm=norm, **budget)

    choices: list[Choice]
    if asked := imperfections(network.plant, spec):
        choices = [("sparse", f"it alone designs for {asked}", dense)]
    elif is_small(network) or (n <= MAX_BOUND and norm == "h2"):
        choices = [("sparse", "the plant is small enough for dense equations", dense)]
    elif norm == "h2":
        raise InputError(
            f"{METHOD.norm('h2')} is dense, and limited to {MAX_BOUND:,} states; this plant has "
            f"{n:,}.",
            remedies=[Remedy(METHOD.norm("hinf"))],
        )
    else:
        choices = list(_scaling(network, spec, partial(energy, reach=reach, **budget), workers))
        reason = "no method that scales suits this plant; it may take many minutes"
        choices += [("sparse", reason, dense)] * (n <= MAX_BOUND)

    *others, (name, reason, last) = choices
    for other, why, method in others:
        log.warning(f"{METHOD('auto')} takes {other}, as {why}.")
        try:
            with unadvised():
                return method(network, spec)
        except NoDesign as error:
            log.warning(f"{other} found no design. {error.reason}")
    log.warning(f"{METHOD('auto')} takes {name}, as {reason}.")
    return last(network, spec)


def is_small(network: Network) -> bool:
    """Whether `auto` is simply `sparse`."""
    return network.plant.n <= QUICK_STATES


def _scaling(network: Network, spec: Spec, with_energy: Method, workers: int) -> Iterator[Choice]:
    """The methods that scale and may suit, the tightest first."""
    n, count = network.plant.n, network.partition.count
    large = f"{n:,} states are too many for dense equations"
    worthwhile = count <= SOFT or (count <= STIFF and _is_stiff(network.plant, spec))
    if worthwhile and suits(network) and not oversized(network.owned(), spec):
        yield "energy", f"{large}, and the links store energy", with_energy
    if n <= MAX_BOUND and oversized(network.local(), spec):
        return
    if count > ONE_SOLVE or workers:
        reason = f"{large}, and {count:,} estimators are solved sooner in parts"
        yield "patches", reason, partial(patches, workers=workers)
    else:
        yield "multipliers", f"{large}, and the local LMIs take one solve", multipliers


def _is_stiff(plant: Plant, spec: Spec) -> bool:
    """Whether its rates differ so widely, as in a power grid, that the local LMIs are loose."""
    i, j, a = entries(plant.time.drift(plant.A))
    rates = np.r_[a[i != j], plant.B.data * spec.gamma / spec.omega] / (plant.period or 1)
    sensor, _, c = entries(plant.C)
    sizes = abs(np.r_[rates, c / plant.noise[sensor]])
    return bool(not sizes.size or max(sizes.max(), spec.alpha * 10) > STIFFNESS * sizes.min())
