"""What the decay rate α costs, and a choice of α that suits the plant's unit of time."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.analysis.unseen import unseen_modes
from coopexp.errors import listing
from coopexp.network.network import Network
from coopexp.numerics.bisection import bisect
from coopexp.numerics.limits import MAX_BOUND, MAX_CENTRAL, MAX_DENSE
from coopexp.numerics.spectrum import rightmost
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.channel import require_room
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

USUAL = 0.01
COSTLY, CHEAP = 1.2, 1.05  # Values of least_level / central_level.
RESOLVED = 1e-7  # Of the plant's fastest rate. A slower decay drowns in rounding.


def automatic_alpha(network: Network, spec: Spec, norm: str = "hinf") -> float:
    """0.01, unless that is impossible or costs a factor over 1.2; then an α that costs 1.05.

    `spec.alpha` is not read. With `norm="h2"`, α is also below the Kalman filter's own decay rate.
    """
    require_room(network, spec)  # Before the first Riccati equation.
    problem, plant = Problem.of(network, spec), network.plant
    modes = unseen_modes(plant.A, plant.C, USUAL / 2, plant.time)
    possible = -2 * modes[0].pole.real if modes else np.inf
    if possible <= 0:  # No α will do, which the synthesis explains.
        return USUAL
    start = USUAL if possible > USUAL else possible / 2
    if plant.n > MAX_BOUND:
        return _rounded(_estimated(network, start))
    central, reference = Central.of(network, problem.W, problem.wiring.c), spec.attenuation(1.0)
    alpha = None
    if free := central.level(0.0, reference):
        if not modes and _drowns(central):
            start = 1e3 * RESOLVED * central.fastest()
        usual = start == USUAL and (central.level(USUAL, reference) or np.inf) <= COSTLY * free
        alpha = USUAL if usual else _cheap(central, reference, free, start)
    alpha = alpha or _rounded(_estimated(network, start))
    return for_variance(Central.of(network, problem.W), alpha) if norm == "h2" else alpha


def note_costly_decay(problem: Problem, limit: int = MAX_CENTRAL) -> None:
    """Say so if α alone raises the level by a factor over 1.2. Above `limit` states, skip it."""
    network, spec = problem.network, problem.spec
    if network.plant.n > limit:
        return
    central, reference = Central.of(network, problem.W, problem.wiring.c), (spec.gamma, spec.omega)
    if not (free := central.level(0.0, reference)):
        return
    least = central.level(spec.alpha, reference)
    if (least or np.inf) <= COSTLY * free:
        return
    if alpha := _cheap(central, reference, free, spec.alpha):
        factor = (
            f"about {float(f'{least / free:.2g}'):,g}" if least else "more than can be computed"
        )
        log.warning(
            f"{_slow_modes(central, spec.alpha)}The decay rate α = {spec.alpha:g} alone raises "
            f"the least level of any filter from {free:.4g} by a factor of {factor}. "
            f"{METHOD.alpha(alpha)} costs at most {CHEAP - 1:.0%}."
        )


def _slow_modes(central: Central, alpha: float) -> str:
    """A sentence on the stable modes that a filter must speed up, if there are any."""
    poles = np.linalg.eigvals(central.A)
    rates = central.time.decay_rates(poles)
    slow = poles[(rates < alpha) & (rates > 1e-6 * alpha) & (poles.imag >= 0)]
    if not slow.size:
        return ""
    digits = 8 if central.period else 4
    shown = (f"{z.real:.{digits}g}" + f" ± {z.imag:.4g}j" * bool(z.imag) for z in slow)
    modes = "One mode is" if len(slow) == 1 else f"{len(slow)} modes are"
    return f"{modes} slower than α/2 ({listing(shown, most=3)}). "


def _cheap(
    central: Central, reference: tuple[float, float], free: float, ceiling: float
) -> float | None:
    """About the largest α up to `ceiling` at which a filter is within CHEAP of the level `free`."""

    def attained(alpha: float) -> bool:
        with np.errstate(all="ignore"):
            try:
                return central.gain(alpha, *reference, (CHEAP * free) ** -2) is not None
            except (np.linalg.LinAlgError, ValueError):
                return False

    return _largest(attained, ceiling)


def for_variance(central: Central, alpha: float, beside: float = 0.0) -> float:
    """At most α, and so slow that the Kalman filter, or one nearly as good, decays faster.

    `beside` is the RMS of a cost that adds to the filter's, whatever its gain.
    """
    if (decay := central.kalman_decay()) and decay > min(RESOLVED * central.fastest(), 1.5 * alpha):
        return alpha if decay > 1.5 * alpha else _rounded(decay / 2)

    def total(rate: float) -> float:
        rms = central.rms_error(rate)
        return np.inf if rms is None else math.hypot(rms, beside) or np.inf

    least = total(0.0)
    return _largest(lambda rate: total(rate) <= 1.02 * least, alpha) or alpha


def _largest(attained: Callable[[float], bool], ceiling: float) -> float | None:
    if attained(ceiling):
        return _rounded(ceiling)
    # Rounding also defeats the smallest α, so a search that leaps could miss all that work.
    for decades in range(1, 16):
        if attained(alpha := ceiling / 10**decades):
            bracket = bisect(lambda t: attained(alpha / t), 1.0, 0.1, factor=3)
            return _rounded(alpha / bracket[1] if bracket else alpha)
    return None


def _drowns(central: Central) -> bool:
    """Whether the plant is so fast that a mode which decays at the usual α cannot be resolved."""
    resolved = RESOLVED * central.fastest()
    rates = central.time.decay_rates(np.linalg.eigvals(central.A))
    return bool(resolved > USUAL and abs(rates).min() < resolved)


def _estimated(network: Network, start: float) -> float:
    """Without a Riccati equation: leave a stable plant's slowest mode nearly as it is.

    Where every estimator has a sensor, they can speed that mode up, and `start` stands.
    """
    plant = network.plant
    speed = float(abs(plant.time.drift(plant.A)).sum(axis=1).max()) / (plant.period or 1.0)
    start = min(start, speed / 50 or start)
    if network.partition.sensors.sizes.all():
        return start
    slowest = -rightmost(plant.A, MAX_DENSE, 1e-6 * start, plant.time)[0].real
    return min(start, slowest / 10) if slowest > 1e-10 * speed else start


def _rounded(alpha: float) -> float:
    """Two digits, from below."""
    exponent = math.floor(math.log10(alpha := max(alpha, 1e-30))) - 1
    return float(f"{math.floor(alpha / 10.0**exponent + 1e-9)}e{exponent}")
