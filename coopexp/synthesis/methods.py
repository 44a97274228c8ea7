"""The entry point of each method. Importing this file does not import CVXPY, which is slow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.synthesis.cost import announce
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec


def multipliers(network: Network, spec: Spec) -> Design:
    """One small LMI for each estimator, with a free multiplier for each link."""
    from coopexp.synthesis import free

    problem = Problem.of(network, spec)
    announce(problem)
    return free.solve(problem)


def paper(
    network: Network,
    spec: Spec,
    pi: Literal["auto"] | float | list[float] | Mapping[Any, float] = "auto",
) -> Design:
    """The published LMIs, with constants π: one for all, one for each estimator, or searched."""
    from coopexp.synthesis import tied

    problem = Problem.of(network, spec)
    announce(problem)
    return tied.solve(problem, pi)
