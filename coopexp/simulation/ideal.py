"""The plant and the error system as they are certified, with perfect links.

The error ε is simulated, not the estimate: if the plant is unstable, x − x̂ loses all its digits.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.numerics.arrays import Array, Sparse, blocks
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.krylov import spectral_radius
from coopexp.numerics.spectrum import components
from coopexp.parameters import SCENARIO
from coopexp.simulation.scenario import Scenario, Timeline
from coopexp.simulation.stepping import stepper

log = logging.getLogger(__name__)

MAX_INVERTED = 1000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Trajectories, with a row for each of `times`: the state `x` and the error `error`.

    `energies` is ∫ ε_kᵀ W_k ε_k for each estimator. With a certificate, `energy_bound` bounds
    their sum and `envelope` bounds ‖ε‖ at each time. In discrete time the integrals are sums over
    the samples. The states are deviations from the operating point.
    """

    times: Array
    x: Array
    error: Array
    energies: Array
    energy_bound: float | None = None
    envelope: Array | None = None

    @property
    def error_energy(self) -> float:
        """∫ εᵀWε."""
        return float(self.energies.sum())

    @property
    def error_norm(self) -> Array:
        """‖ε‖ at each time."""
        return np.sqrt(np.einsum("ti,ti->t", self.error, self.error))


def simulate(design: Design, scenario: Scenario | None = None) -> Simulation:
    """Simulate a design with perfect links, and check the error energy against its bound.

    The result has `times`, and for each a row of the true state `x` and of the `error` of every
    held copy; also `error_norm`, its certified `envelope`, `error_energy` and `energy_bound`.
    """
    scenario = (scenario or Scenario()).fitted(design)
    plant, part, system = design.network.plant, design.network.partition, design.error_system
    scenario.validate(part)
    times, x = scenario.times, scenario.initial_state(plant)
    timeline = Timeline(times, scenario.inputs(design))
    timing = len(set(timeline.lengths)), plant.period

    drive = sp.hstack([plant.B, plant.Bu], "csr")
    A, B, W, z = system.A, sp.hstack([system.B_v, system.B_eta], "csr"), design.W, part.S @ x
    if system.B_x.nnz:  # Without its links the error is driven by x, which must come along.
        A = sp.block_array([[A, system.B_x], [None, plant.A]], format="csr")
        B = sp.block_array(
            [[system.B_v, system.B_eta, None], [plant.B, None, plant.Bu]], format="csr"
        )
        W, z = sp.block_diag([W, sp.csr_array(plant.A.shape)], "csr"), np.r_[z, x]
    plant_steps, error_steps = stepper(plant.A, drive, None, *timing), stepper(A, B, W, *timing)

    states, errors = np.empty((len(times), plant.n)), np.empty((len(times), part.size))
    states[0], errors[0] = x, z[: part.size]
    row = dict(zip(timeline.index(times).tolist(), range(len(times)), strict=True))
    supply = np.empty(len(timeline.lengths))
    prices = system.attenuations(design.gamma, design.omega) ** 2
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (h, (v, eta, u)) in enumerate(timeline):
            x = plant_steps.advance(x, np.concatenate([v, u]), h)
            z = error_steps.advance(z, np.concatenate([v, eta, u])[: B.shape[1]], h)
            supply[k] = prices @ np.concatenate([v, eta]) ** 2
            if k + 1 in row:
                states[row[k + 1]], errors[row[k + 1]] = x, z[: part.size]
                log.info("t = %g of %g", times[row[k + 1]], times[-1])
        energies = np.bincount(part.estimator, error_steps.energy()[: part.size], part.count)
    if not np.isfinite(states).all():
        log.warning(f"The plant's state overflows. Shorten {SCENARIO.horizon} to see it.")
    if design.certificate is None:
        return Simulation(times, states, errors, energies)

    P = design.certificate.P
    V = _storage_bound(errors[0] @ P @ errors[0], supply, timeline.lengths, design)
    bound = float(V[0] + supply @ timeline.lengths / (plant.period or 1))
    if not energies.sum() <= bound * (1 + 1e-6):
        raise Failed(f"The error energy {energies.sum():.6g} exceeds its bound {bound:.6g}.")
    envelope = np.sqrt(V[timeline.index(times)] * _inverse_norm(P))
    return Simulation(times, states, errors, energies, bound, envelope)


def _storage_bound(start: float, supply: Array, lengths: Array, design: Design) -> Array:
    """The solution of V̇ = −αV + supply, or of V⁺ = ρV + supply, which lies above εᵀPε."""
    V, alpha, decay = [start], design.alpha, design.network.plant.time.decay(design.alpha)
    for power, h in zip(supply, lengths, strict=True):
        V.append(V[-1] * np.exp(-alpha * h) - power * np.expm1(-alpha * h) / decay)
    return np.array(V)


def _inverse_norm(P: Sparse) -> float:
    """‖P⁻¹‖₂, which keeps its digits where the least eigenvalue of a graded P would not."""
    if (tables := components(P))[-1].shape[1] <= MAX_INVERTED:
        inverses = (np.linalg.inv(blocks(P, table, table)) for table in tables)
        return max(float(abs(np.linalg.eigvalsh(inverse)).max()) for inverse in inverses)
    # Lanczos steps come from below, so their estimate is raised until a factorisation proves it.
    norm = 1.02 * spectral_radius(splu(sp.csc_array(P)).solve, P.shape[0], 30)
    while first_bad_pivot(P - sp.eye_array(P.shape[0]) / norm) is not None:
        norm *= 2
    return norm
