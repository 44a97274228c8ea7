"""`synthesis=patches`: the local LMIs, one patch of the network at a time."""

from __future__ import annotations

import logging
from functools import partial

from coopexp.analysis.design import Design
from coopexp.errors import Remedy, require_count
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.diagnosis.size import local_gigabytes, require_memory, require_order
from coopexp.synthesis.leak.search import with_leak
from coopexp.synthesis.multipliers import in_one_solve
from coopexp.synthesis.parallel.pools import Workers
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

GROWTH = 4  # Of the size and the halo, after a border has left a patch no solution.


def patches(
    network: Network,
    spec: Spec,
    size: int = 1000,
    halo: int = 3,
    workers: int = 0,
    scheduler: str | None = None,
    timeout: float = 600.0,
    checkpoint: str | None = None,
) -> Design:
    """The LMIs of `multipliers`, solved for about `size` estimators at a time.

    Each patch looks `halo` links past its border before it fixes the multipliers there. It runs
    in this process, on a local Dask cluster of `workers`, or at a `scheduler`'s address, and gives
    up if no worker answers for `timeout` seconds. With a `checkpoint` folder, a design that was
    cut off resumes. If a border leaves a patch no solution, it starts again with larger ones.
    A network of one patch is solved by `multipliers`, in this process.
    """
    require_count(METHOD.size, size)
    require_count(METHOD.halo, halo)
    where = Workers(workers, scheduler, timeout)
    method = partial(_in_patches, size=size, halo=halo, where=where, checkpoint=checkpoint)
    return with_leak(network, spec.for_lmis(network.plant), method)


def _in_patches(
    network: Network, spec: Spec, size: int, halo: int, where: Workers, checkpoint: str | None
) -> Design:
    from coopexp.synthesis.decomposition import coordinator

    if (count := network.partition.count) > size:
        problem = posed(network, spec)
        network = problem.network
        require_order(network, spec)
    elif where.scheduler is not None:
        with where.pool():  # A wrong address should not wait for a larger plant to show.
            pass
    while count > size:
        if where.scheduler is None:
            share = min(1.0, max(where.count, 1) * size / count)
            smaller = Remedy(METHOD.size(max(1, size // GROWTH)))
            needed = share * local_gigabytes(network, spec)
            require_memory(f"Patches of {size:,} estimators", needed, smaller)
        try:
            return coordinator.solve(problem, size, halo, where, checkpoint)
        except coordinator.BorderFailure as error:
            size, halo = GROWTH * size, GROWTH * halo
            log.warning(f"{error} Starting again with {METHOD.size(size)} {METHOD.halo(halo)}.")
    return in_one_solve(network, spec)
