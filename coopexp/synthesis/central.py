"""`synthesis=central`: one filter for the whole plant."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.riccati import filters
from coopexp.synthesis.spec import Spec


def central(network: Network, spec: Spec) -> Design:
    """The centralised H∞ filter, as one estimator that holds every state and reads every sensor."""
    return filters.central(posed(network, spec, partial=True))
