"""`synthesis=auto`: the method that suits the plant's size and structure."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import Literal

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign
from coopexp.network.network import Network
from coopexp.synthesis.diagnosis.cost import oversized
from coopexp.synthesis.diagnosis.obstacles import require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.multipliers import multipliers
from coopexp.synthesis.parallel.pools import Workers
from coopexp.synthesis.patches import patches
from coopexp.synthesis.riccati.aim import MAX_STATES, Wishes
from coopexp.synthesis.sparse import sparse
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

QUICK_STATES = 600  # Up to which `sparse` is done within minutes.
ONE_SOLVE = 5000  # Estimators, above which patches are quicker and smaller.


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

    A notice says which, and why. If one finds no design, the next is tried. `workers` is for
    `patches`, and the other arguments are those of `sparse`.
    """
    wishes, _ = Wishes(within, reach, norm, seconds, None, None), Workers(workers, None, 1.0)
    require_detectable(network.plant, spec.alpha)
    *others, last = _methods(network, spec, wishes, workers)
    for name, reason, method in others:
        log.warning(f"synthesis=auto takes {name}, as {reason}.")
        try:
            with unadvised():
                return method()
        except NoDesign as error:
            log.warning(f"{name} found no design. {error}")
    log.warning(f"synthesis=auto takes {last[0]}, as {last[1]}.")
    return last[2]()


def is_small(network: Network) -> bool:
    """Whether `auto` is simply `sparse`."""
    return network.plant.n <= QUICK_STATES


def _methods(
    network: Network, spec: Spec, wishes: Wishes, workers: int
) -> Iterator[tuple[str, str, Callable[[], Design]]]:
    """The methods to try, each with the reason for it. There is at least one."""
    n = network.plant.n

    def dense() -> Design:
        return sparse(network, spec, **vars(wishes))

    if is_small(network) or (n <= MAX_STATES and wishes.norm == "h2"):
        yield "sparse", "the plant is small enough for dense equations", dense
        return
    if wishes.norm == "h2":
        raise InputError(
            f"synthesis.norm=h2 is dense, and limited to {MAX_STATES:,} states; this plant has "
            f"{n:,}. Set synthesis.norm=hinf."
        )
    large, local = f"{n:,} states are too many for dense equations", network.local()
    if n > MAX_STATES or not oversized(local, spec):
        if (count := local.partition.count) > ONE_SOLVE or workers:
            reason = f"{large}, and {count:,} estimators are solved sooner in parts"
            yield "patches", reason, lambda: patches(network, spec, workers=workers)
        else:
            yield "multipliers", large, lambda: multipliers(network, spec)
    if n <= MAX_STATES:
        yield "sparse", "the local LMIs do not suit this plant; it may take many minutes", dense
