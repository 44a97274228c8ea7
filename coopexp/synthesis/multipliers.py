"""`synthesis=multipliers`: the local LMIs, with free multipliers."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.synthesis.diagnosis.remedies import advised
from coopexp.synthesis.spec import Spec


def multipliers(network: Network, spec: Spec) -> Design:
    """One small LMI for each estimator, with a free multiplier for each link."""
    from coopexp.synthesis.lmi import multipliers

    return advised(network, spec.for_lmis(network.plant), multipliers.solve)
