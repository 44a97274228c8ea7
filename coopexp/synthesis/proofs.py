"""A full P for the gain to the error from the noise, the plant's state or its input."""

from __future__ import annotations

from itertools import islice

import numpy as np

from coopexp.analysis.certificate import noise_supply
from coopexp.analysis.design import Certificate, Design, Leak
from coopexp.analysis.mean_square import failing_row
from coopexp.analysis.random_gain import Gain
from coopexp.numerics.arrays import Array, Sparse, diagonal

LARGE = 300  # Stored numbers from which a closer level or leak is not worth its equations.
MARGINS = (1e-3, 3e-2)  # Of the variance, added to the weight so that the inequality is strict.


class Unproved(Exception):
    """These gains have no certificate that passes the check."""


def leak_claim(design: Design, part: str, weights: Array, most: float = np.inf) -> Leak | None:
    """The claim for x or u, if that drives the error. One far above `most` is left unproved."""
    if not design.random_system.driven_by(part):
        return None
    return Leak(*proved(design, part, weights, (1e-2, 0.2), most=most))


def closed_loop_claim(design: Design) -> Certificate:
    """The claim for a controller's closed loop."""
    gamma, omega = design.reference
    supply = noise_supply(design, gamma, omega)
    P, level = proved(design, "noise", supply, (1e-3, 1e-2), closed=True)
    return Certificate(P, level * gamma, level * omega)


def proved(
    design: Design,
    part: str,
    supply: Array,
    tolerances: tuple[float, float],
    near: float | None = None,
    most: float = np.inf,
    closed: bool = False,
) -> tuple[Sparse, float]:
    """P and about the least t for the supply times t². The second tolerance is for LARGE."""
    system = design.closed_loop if closed else design.random_system
    W = diagonal(np.ones(system.output.shape[0])) if closed else design.W
    decay = design.network.plant.time.decay(design.alpha)
    if not (gain := Gain.of(design, part, supply**-0.5, design.alpha, closed)):
        raise Unproved
    if gain.guess / 2 > most:
        return design.W, gain.guess
    for margin in MARGINS:
        for t, solution in islice(
            gain.least(tolerances[system.size > LARGE], margin, near).items(), 3
        ):
            P, t = gain.proof(solution), t * (1 + margin / 4)
            if failing_row(system, P, W, decay, part, t * t * supply) is None:
                return P, t
    raise Unproved
