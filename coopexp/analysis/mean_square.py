"""The certificate check for a network whose messages are late or lost, or whose sensors are slow.

P has a block for each phase of the cycle. With T = [I 0] + drift, S = stakes, and P⁺ the next
phase's block, the expected e⁺ᵀP⁺e⁺ is a quadratic form in e and the input w:

    Φ = Tᵀ P⁺ T + Sᵀ Λ S,        Λ = variance ∘ (the block of Φ at the surprises)

Λ is found from the last round back. If P ≻ 0 and, at every phase,

    Φ − diag(ρ P − W, supply) ≺ 0        on (e, w)                      (★★★)

then the expected sums of squares obey the bound of (★★), as long as losses are independent.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.random_system import RandomSystem
from coopexp.numerics.arrays import Array, Sparse, diagonal
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.moments import ROUNDS


def failing_row(
    system: RandomSystem, P: Sparse, W: Sparse, decay: float, part: str, supply: Array
) -> int | None:
    """None if (★★★) holds with this part of ζ as w, or else a row that shows not. ρ = 1 − decay."""
    n, cycle, columns = system.size, len(system.drift), system.columns
    index = np.arange(system.drift[0].shape[1])
    chosen = np.r_[index[columns["e"]], index[columns[part]], index[columns["surprises"]]]
    kept, variance = n + len(supply), system.variance.toarray()
    fixed = sp.block_diag([system.weight(W), -diagonal(supply)]).toarray()

    def form(now: Array, ahead: Array, drift: Array, stakes: Array) -> Array:
        """Φ − ρ P, less P⁺ − P. The drift keeps its digits when sampling is fast."""
        PD = ahead @ drift
        phi = drift.T @ PD
        phi[:n] += PD
        phi[:, :n] += PD.T
        phi[:n, :n] += decay * now
        multipliers, later = np.zeros(variance.shape), stakes[:, kept:]
        for _ in range(ROUNDS):
            multipliers = variance * (phi[kept:, kept:] + later.T @ multipliers @ later)
        total: Array = phi[:kept, :kept] + stakes[:, :kept].T @ multipliers @ stakes[:, :kept]
        return total

    blocks = [P[k * n : (k + 1) * n, k * n : (k + 1) * n].toarray() for k in range(cycle)]
    for phase, (now, ahead) in enumerate(zip(blocks, [*blocks[1:], blocks[0]], strict=True)):
        drift, stakes = (M[phase][:, chosen].toarray() for M in (system.drift, system.stakes))
        step = np.pad(ahead - now, (0, len(supply)))
        total = form(now, ahead, drift, stakes) + step + fixed
        # The same sum in absolute values bounds what cancellation can have cost each entry.
        terms = form(abs(now), abs(ahead), abs(drift), abs(stakes)) + abs(step) + abs(fixed)
        row = first_bad_pivot(sp.csr_array(-(total + total.T) / 2), sp.csr_array(terms))
        if row is not None:
            return row
    return None
