"""`synthesis=joint`: the certificate's inequality as one LMI."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import require_continuous
from coopexp.synthesis.diagnosis.remedies import advised
from coopexp.synthesis.spec import Spec


def joint(network: Network, spec: Spec) -> Design:
    """(★) itself as one sparse LMI. It is never worse than `multipliers`, and costs more."""
    from coopexp.synthesis.lmi import joint

    require_continuous(network.plant, METHOD("joint"))
    return advised(network, spec.for_lmis(network.plant), joint.solve)
