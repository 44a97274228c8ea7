"""What a design really achieves, beside what it guarantees."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.bounds import central_level
from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.numerics.norms import Peak, peak, peak_from_below
from coopexp.numerics.spectrum import rates, rightmost

log = logging.getLogger(__name__)

MAX_DENSE = 400
MAX_CENTRAL = 300


@dataclass(frozen=True)
class Evaluation:
    """The achieved level and decay rate, and the level that no filter can beat.

    A value that does not exist or costs too much is None. `inexact` labels those that are a
    `lower bound` or an `estimate`.
    """

    true_level: float | None
    decay_rate: float
    central_level: float | None
    inexact: dict[str, str]


def evaluate(
    design: Design, max_dense: int = MAX_DENSE, max_central: int = MAX_CENTRAL
) -> Evaluation:
    """Evaluate a design: exactly up to `max_dense` slots, and by sparse methods above.

    `central_level` is left out above `max_central` states.
    """
    system, n, inexact = design.error_system, design.network.plant.n, {}
    pole, exact = rightmost(system.A, max_dense, design.alpha, system.time)
    decay_rate = -2 * pole.real
    if not exact:
        inexact["decay_rate"] = "estimate"
        decay_rate = max(decay_rate, design.alpha) if design.certificate else decay_rate

    true_level = None
    if system.B_x.nnz or decay_rate <= 0:
        log.warning("true_level is left out: this error is unstable or driven by the state.")
    else:
        true_level = float(worst_case(design, design.reference, max_dense, pole).gain)
        if system.A.shape[0] > max_dense:
            inexact["true_level"] = "lower bound"
        if true_level > design.level * (1 + 1e-5):
            raise Failed(
                f"The true level {true_level:.6g} exceeds the certified {design.level:.6g}."
            )

    central = None
    if n > max_central:
        log.warning(
            f"central_level is left out: the plant has {n:,} states, and "
            f"evaluation.max_central is {max_central:,}."
        )
    elif (central := central_level(design, true_level or 1.0)) is None:
        log.warning("central_level is left out: its Riccati equation could not be solved.")
    elif true_level is not None and "true_level" not in inexact and central > 1.001 * true_level:
        log.warning("central_level is left out: it is below what its Riccati equation resolves.")
        central = None
    return Evaluation(true_level, decay_rate, central, inexact)


def worst_case(
    design: Design,
    attenuation: tuple[float, float],
    max_dense: int = MAX_DENSE,
    slowest: complex = 0j,
) -> Peak:
    """The peak gain from [ω diag(c)^½ v, γ η] to W^½ ε. `slowest` is a pole to look near."""
    system = design.error_system
    A, B, time = system.A, system.inputs(*attenuation), system.time
    if A.shape[0] <= max_dense and B.shape[1] <= 5 * max_dense:
        return peak(A.toarray(), B.toarray(), design.W.toarray(), time=time)
    frequencies = np.r_[abs(slowest.imag), rates(system.drift, 3 * design.alpha, 3, time)]
    return peak_from_below(A, B, design.W, frequencies, time)
