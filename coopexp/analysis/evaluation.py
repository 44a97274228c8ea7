"""What a design really achieves, beside what it guarantees."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from coopexp.analysis import closed_loop
from coopexp.analysis.bounds import Central, central_level, least_level
from coopexp.analysis.certificate import check, noise_supply
from coopexp.analysis.covariance import rms_errors
from coopexp.analysis.design import Design
from coopexp.analysis.random_gain import Gain, decay_rate, is_small
from coopexp.errors import Failed
from coopexp.numerics.figure import Figure, Kind
from coopexp.numerics.figure import inexact as inexact_among
from coopexp.numerics.limits import MAX_BOUND, MAX_CENTRAL, MAX_DENSE
from coopexp.numerics.norms import Peak, peak, peak_from_below
from coopexp.numerics.spectrum import rates, rightmost
from coopexp.parameters import EVALUATION

log = logging.getLogger(__name__)

RESOLVED = 1.01  # The factor within which a level on a channel is not told from the certified one.

# The decay rate, the true level, and that under the plain counting.
Achieved: TypeAlias = tuple[Figure, Figure | None, Figure | None]


@dataclass(frozen=True)
class Evaluation:
    """The achieved level, decay rate and RMS error, and what no filter can beat.

    `least_level` is `central_level` at the design's α, and `excess` the certified level over it.
    `hinf_norm` is `true_level` under the plain counting. In discrete time `rms_error` and
    `kalman_rms_error` are those before a sample's reading, and the `filtered` ones those after it.
    A controller has `control_rms`, the RMS of its cost z, and `lqg_rms`, that of the central one.
    Under feedback of the full state nothing is estimated, and `decay_rate` is the closed loop's.
    A value that does not exist or costs too much is None. `inexact` labels those that are a
    `lower bound` or an `estimate`.
    """

    true_level: float | None
    decay_rate: float
    central_level: float | None
    inexact: dict[str, str]
    least_level: float | None = None
    excess: float | None = None
    rms_error: float | None = None
    kalman_rms_error: float | None = None
    hinf_norm: float | None = None
    filtered_rms_error: float | None = None
    kalman_filtered_rms_error: float | None = None
    control_rms: float | None = None
    lqg_rms: float | None = None


def evaluate(
    design: Design, max_dense: int = MAX_DENSE, max_central: int = MAX_CENTRAL
) -> Evaluation:
    """Evaluate a design: exactly up to `max_dense` slots, and by sparse methods above.

    The result has `true_level`, `hinf_norm`, `decay_rate`, `rms_error` and `excess`, beside the
    bounds `central_level`, `least_level` and `kalman_rms_error`. What cannot be had is None.

    The bounds are left out above `max_central` states, and `rms_error` above `max_dense` slots.
    A design with a full P gets them at any size, unless `max_central` is below its default.
    """
    if design.feedback is None:
        return _of_estimators(design, max_dense, max_central)
    if design.feedback.full_state:
        own = Evaluation(None, closed_loop.decay_rate(design), None, {})
    else:
        own = _of_estimators(design, max_dense, max_central)
    rms, least = closed_loop.control_rms(design), closed_loop.lqg_rms(design)
    return replace(own, control_rms=rms, lqg_rms=least)


def _of_estimators(design: Design, max_dense: int, max_central: int) -> Evaluation:
    achieved = _with_perfect_links if design.network.ideal else _on_channel
    rate, true, plain = achieved(design, max_dense)
    n = design.network.plant.n
    inexact = inexact_among(decay_rate=rate, true_level=true, hinf_norm=plain)
    true_level, hinf_norm = (figure.value if figure else None for figure in (true, plain))
    if true_level is not None and true_level > design.level * (1 + 1e-5):
        raise Failed(f"The true level {true_level:.6g} exceeds the certified {design.level:.6g}.")

    limit = bound_limit(design, max_central)
    stable = true_level is not None and design.network.partition.size <= max(max_dense, limit)
    stable |= not design.network.ideal
    rms, filtered = rms_errors(design) if stable else (None, None)
    own = Evaluation(
        true_level,
        rate.value,
        None,
        inexact,
        rms_error=rms,
        hinf_norm=hinf_norm,
        filtered_rms_error=filtered,
    )
    if n > limit:
        log.warning(
            f"central_level is left out, and so are least_level and kalman_rms_error: the plant "
            f"has {n:,} states, and {EVALUATION.max_central} is {max_central:,}."
        )
        return own
    if (central := central_level(design, true_level or 1.0)) is None:
        log.warning("central_level is left out: its Riccati equation could not be solved.")
    elif true_level is not None and "true_level" not in inexact and central > 1.001 * true_level:
        log.warning("central_level is left out: it is below what its Riccati equation resolves.")
        central = None
    least, excess = least_and_excess(design, max_central)
    before, after = Central.of(design.network, design.W).rms_errors()
    own = replace(own, kalman_rms_error=before, kalman_filtered_rms_error=after)
    return replace(own, central_level=central, least_level=least, excess=excess)


def _with_perfect_links(design: Design, max_dense: int) -> Achieved:
    system = design.error_system
    pole, kind = rightmost(system.A, max_dense, design.alpha, system.time)
    rate = Figure(-2 * pole.real)
    if kind != Kind.EXACT:
        value = max(rate.value, design.alpha) if design.certificate else rate.value
        rate = Figure(value, Kind.UPPER if kind == Kind.LOWER else Kind.ESTIMATE)
    if design.unlinked or rate.value <= 0:
        log.warning("true_level is left out: the error is driven by the state, or shows no decay.")
        return rate, None, None
    worst = plain = worst_case(design, design.reference, max_dense, pole)
    if (system.c > 1).any():
        plain = worst_case(replace(design, counting="plain"), design.reference, max_dense, pole)
    norm = Figure(float(max(plain.gain, worst.gain)), plain.kind)
    return rate, Figure(float(worst.gain), worst.kind), norm


def _on_channel(design: Design, max_dense: int) -> Achieved:
    """In the mean square, to 0.1%. Of a large system only what the certificate says."""
    small, rate = is_small(design, max_dense), Figure(design.alpha, Kind.LOWER)

    def level(counted: Design) -> Figure | None:
        sizes = noise_supply(counted, *design.reference) ** -0.5
        gain = Gain.of(design, "noise", sizes, 0.0) if small else None
        claimed = design.level if counted is design else np.inf
        if gain and (attained := gain.least(1e-3, 1e-5)):
            if min(attained) <= RESOLVED * claimed:
                return Figure(min(*attained, claimed))
            if not check(design):  # Otherwise the search has stalled, and the claim is nearer.
                return Figure(min(attained))
        return Figure(claimed, Kind.UPPER) if claimed < np.inf else None

    true = level(design)
    plain = true if design.counting == "plain" else level(replace(design, counting="plain"))
    return Figure(decay_rate(design)) if small or not design.certificate else rate, true, plain


def bound_limit(design: Design, max_central: int = MAX_CENTRAL) -> int:
    """The number of states up to which this design gets the dense bounds."""
    proof = design.certificate
    full = proof is not None and proof.P.nnz > proof.P.shape[0] ** 2 / 4
    return max(max_central, MAX_BOUND) if full and max_central >= MAX_CENTRAL else max_central


def least_and_excess(
    design: Design, max_central: int = MAX_CENTRAL
) -> tuple[float | None, float | None]:
    """`least_level` and `excess`, where they can be had. A second call costs nothing."""
    if design.network.plant.n > bound_limit(design, max_central):
        return None, None
    least = least_level(design, design.level if design.certificate else 1.0)
    if least is None or least > 1.001 * design.level:  # Rounding has spoilt the equation.
        return None, None
    return least, design.level / least if least and design.certificate else None


def worst_case(
    design: Design,
    attenuation: tuple[float, float],
    max_dense: int = MAX_DENSE,
    slowest: complex = 0j,
) -> Peak:
    """The peak gain from [ω diag(c)^½ v, γ η] to W^½ ε. `slowest` is a pole to look near."""
    system = design.error_system
    A, B, time, W = system.A, system.inputs(*attenuation), system.time, design.W.copy()
    W.resize(A.shape)  # The messages under way have no weight.
    if A.shape[0] <= max_dense and B.shape[1] <= 5 * max_dense:
        return peak(A.toarray(), B.toarray(), W.toarray(), time=time)
    frequencies = np.r_[abs(slowest.imag), rates(system.drift, 3 * design.alpha, 3, time)]
    return peak_from_below(A, B, W, frequencies, time)
