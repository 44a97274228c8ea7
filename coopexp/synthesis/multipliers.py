"""`synthesis=multipliers`: the local LMIs, with free multipliers."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.synthesis.diagnosis.remedies import advised
from coopexp.synthesis.leak.search import with_leak
from coopexp.synthesis.spec import Spec


def multipliers(network: Network, spec: Spec) -> Design:
    """One small LMI for each estimator, with a free multiplier for each link."""
    return with_leak(network, spec.for_lmis(network.plant), in_one_solve)


def in_one_solve(network: Network, spec: Spec) -> Design:
    """The same for the network's own links."""
    from coopexp.synthesis.lmi import multipliers

    return advised(network, spec, multipliers.solve)
