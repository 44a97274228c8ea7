"""Whether exported steps are stable, where no certificate says so."""

from __future__ import annotations

import logging

from coopexp.analysis.closed_loop import sampled_rate
from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.numerics.figure import Figure
from coopexp.parameters import PIPELINE, PLANT

log = logging.getLogger(__name__)


def checked_rate(design: Design, period: float) -> Figure | None:
    """The growth rate of the network, or of a controller's closed loop; None if it is certified.

    It gives notice unless that is stable.
    """
    record = design.estimators.held(period)
    if design.network.plant.period and (design.certificate or design.control_certificate):
        return None
    if design.feedback:
        rate, what, hint = sampled_rate(record, record.delay), "closed loop", ""
    else:
        rate, what = growth_rate(design, period, record.delay), "network of estimators"
        hint = f", and {PIPELINE('deploy')} looks for the longest stable period of this one"
    if not rate.below(0):
        verdict = "unstable" if rate.at_least(0) else "too large to tell if it is stable"
        log.warning(
            f"At a period of {period:g} the {what} is {verdict}: its growth rate is {rate:.3g}. "
            f"A design that is certified with {PLANT.period(period)} is stable{hint}."
        )
    return rate
