"""What a design says of a search that was cut short."""

from __future__ import annotations

import logging
from dataclasses import replace

from coopexp.analysis.design import Design
from coopexp.numerics.gains.budget import Budget
from coopexp.parameters import METHOD

log = logging.getLogger(__name__)


def stopped(budget: Budget) -> str:
    """What cut the search short, as a predicate; empty if nothing did."""
    if budget.interrupted:
        return "was interrupted"
    return f"ran out of time ({METHOD.seconds} allows {budget.seconds:g})" if budget.late else ""


def marked(design: Design, budget: Budget, sought: str) -> Design:
    """The design, with a notice and the key `stopped_early` if its search was cut short."""
    if not (cause := stopped(budget)):
        return design
    log.warning(f"The search for {sought} {cause}. This is its best design so far.")
    return replace(design, tuning={"stopped_early": [1.0]})
