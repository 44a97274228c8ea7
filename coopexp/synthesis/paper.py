"""`synthesis=paper`: the local LMIs as published."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.obstacles import require_continuous
from coopexp.synthesis.diagnosis.remedies import advised
from coopexp.synthesis.spec import Spec


def paper(
    network: Network,
    spec: Spec,
    pi: Literal["auto"] | float | list[float] | Mapping[Any, float] = "auto",
) -> Design:
    """The published LMIs, with constants π: one for all, one for each estimator, or searched."""
    from coopexp.synthesis.lmi import paper

    require_continuous(network.plant, METHOD("paper"))
    return advised(network, spec.for_lmis(network.plant), lambda problem: paper.solve(problem, pi))
