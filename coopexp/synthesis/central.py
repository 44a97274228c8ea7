"""`synthesis=central`: one filter for the whole plant."""

from __future__ import annotations

import logging
from dataclasses import replace

from coopexp.analysis.design import Design
from coopexp.network.channel import Channel
from coopexp.network.network import Network
from coopexp.notices import silenced
from coopexp.parameters import CHANNEL
from coopexp.synthesis.diagnosis.channel import require_sampled
from coopexp.synthesis.diagnosis.obstacles import posed
from coopexp.synthesis.riccati import filters
from coopexp.synthesis.sparse import sparse
from coopexp.synthesis.spec import AUTO_SLACK, Spec

log = logging.getLogger(__name__)


def central(network: Network, spec: Spec) -> Design:
    """The centralised H∞ filter, as one estimator that holds every state and reads every sensor."""
    require_sampled(network.plant, spec)
    if spec.channel:
        log.warning(
            f"The central filter has no links, so {CHANNEL.delay} and {CHANNEL.loss} do not apply: "
            f"its certificate has every reading arrive at once."
        )
    problem = posed(network, replace(spec, channel=Channel()), partial=True, channel=True)
    if network.plant.schedule is None:
        return filters.central(problem)
    alone = problem.centralised()  # No Riccati equation gives a constant gain for slow sensors.
    with silenced():
        return sparse(alone.network, replace(alone.spec, weight=[alone.W]), AUTO_SLACK)
