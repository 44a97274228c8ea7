"""What a certificate promises for one simulation: a bound on the energy, and an envelope.

The error is the sum of its answers to the start and the noise, to x, and to u. Each has its own P,
so their bounds add as norms do.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.analysis.design import Design
from coopexp.numerics.arrays import Array, Sparse, blocks
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.krylov import spectral_radius
from coopexp.numerics.spectrum import components

MAX_INVERTED = 1000


def guarantee(
    design: Design, start: Array, supply: Array, lengths: Array, leaking: tuple[float, float]
) -> tuple[float, Array]:
    """Bounds on the error energy, and on ‖ε‖ at both ends of each of the intervals `lengths`.

    `supply` is that of the noise on each interval, and `leaking` the energies of x and of u.
    """
    claim, period = design.certificate, design.network.plant.period
    assert claim is not None
    V = _storage_bound(start @ claim.P[: len(start), : len(start)] @ start, supply, lengths, design)
    energy = float(V[0] + supply @ lengths / (period or 1))
    envelope = np.sqrt(V * _reach(claim.P, design))
    for leak, source in zip((claim.leak, claim.input_leak), leaking, strict=True):
        if leak:
            energy = float((np.sqrt(energy) + leak.gain * np.sqrt(source)) ** 2)
            envelope += leak.gain * np.sqrt(source * _reach(leak.P, design))
    return energy, envelope


def _reach(P: Sparse, design: Design) -> float:
    """The largest ‖ε‖² at which eᵀPe is 1, at any phase."""
    if design.network.ideal:
        return _inverse_norm(P)
    phases = np.arange(P.shape[0]).reshape(-1, design.random_system.size)
    slots = design.network.partition.size
    inverse = np.linalg.inv(blocks(P, phases, phases))[:, :slots, :slots]
    return float(abs(np.linalg.eigvalsh(inverse)).max())


def _storage_bound(start: float, supply: Array, lengths: Array, design: Design) -> Array:
    """The solution of V̇ = −αV + supply, or of V⁺ = ρV + supply, which lies above εᵀPε."""
    V = [start]
    alpha = design.alpha
    decay = design.network.plant.time.decay(design.alpha)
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
