"""`synthesis=distributed`: the local LMIs, without a centre."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.errors import require_count, require_positive
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.diagnosis.size import require_order
from coopexp.synthesis.leak.search import with_leak
from coopexp.synthesis.parallel.pools import Workers
from coopexp.synthesis.spec import Spec


def distributed(
    network: Network,
    spec: Spec,
    rounds: int = 200,
    tolerance: float = 0.003,
    workers: int = 0,
    scheduler: str | None = None,
    timeout: float = 120.0,
    checkpoint: str | None = None,
) -> Design:
    """The LMIs of `multipliers`, each solved by its own estimator, with agreement by ADMM.

    It ends after `rounds`, or once a feasible level is within `tolerance` of the agreed one. It
    runs in this process, on a local Dask cluster of `workers`, or at a `scheduler`'s address, and
    gives up if no worker answers for `timeout` seconds. With a `checkpoint` folder, a design that
    was cut off resumes.
    """
    from coopexp.synthesis.consensus import admm

    require_count(METHOD.rounds, rounds)
    require_positive(METHOD.tolerance, tolerance, or_zero=True)
    where = Workers(workers, scheduler, timeout)

    def agreed(network: Network, spec: Spec) -> Design:
        problem = posed(network, spec)
        require_order(problem.network, spec)
        return admm.solve(problem, rounds, tolerance, where, checkpoint)

    return with_leak(network, spec.for_lmis(network.plant), agreed)
