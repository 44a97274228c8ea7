"""The certificate check: the one test that every design must pass.

If P ≻ 0, W ⪰ 0 and

    ⎡ AᵀP + PA + αP + W   P B_v         P B_η ⎤
    ⎢ ·                   −ω² diag(c)   0     ⎥ ≺ 0                    (★)
    ⎣ ·                   ·             −γ² I ⎦

then εᵀPε decays at rate α without noise, and always

    ∫ εᵀWε ≤ ω² Σ c_i ∫ v_i² + γ² ∫ ‖η‖² + ε(0)ᵀ P ε(0).

In discrete time, with ρ = e^{−αT}, sums take the place of the integrals, and the test is

    [A B_v B_η]ᵀ P [A B_v B_η] − diag(ρ P − W, ω² diag(c), γ² I) ≺ 0        (★★)

Written in A − I, that is (★) with 1 − ρ for α, and one more border.

Nothing here is shared with the code that builds the LMIs, so one mistake cannot be in both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.numerics.arrays import Sparse, diagonal, entries
from coopexp.numerics.definiteness import first_bad_pivot, is_semidefinite


@dataclass(frozen=True)
class Verdict:
    """Whether a certificate holds and, if not, why. True in a condition if it holds."""

    holds: bool
    reason: str = ""

    def __bool__(self) -> bool:
        return self.holds


def check(design: Design) -> Verdict:
    """Whether a design's certificate proves its level and its decay rate.

    It tests P ≻ 0, W ⪰ 0 and (★), or (★★) in discrete time, by sparse LDLᵀ factorisations. The
    result is true in a condition if all hold, and else has a `reason`.
    """
    try:
        return _verdict(design)
    except Failed as error:
        return Verdict(False, str(error))


def _verdict(design: Design) -> Verdict:
    if design.certificate is None:
        return Verdict(False, "the design has no certificate")
    P, W, alpha = design.certificate.P, design.W, design.alpha
    gamma, omega = design.certificate.gamma, design.certificate.omega
    if not all(np.isfinite(x) and x > 0 for x in (alpha, gamma, omega)):
        return Verdict(False, "α, γ and ω must be positive and finite")
    for name, matrix in (("P", P), ("W", W), ("L", design.L), ("K", design.K)):
        if not np.isfinite(matrix.data).all():
            return Verdict(False, f"{name} has an entry that is not finite")
    for name, matrix in (("P", P), ("W", W)):
        if (matrix != matrix.T).nnz:
            return Verdict(False, f"{name} is not symmetric")
    if not _fits_links(design):
        return Verdict(False, "a gain uses a number that does not reach its estimator")
    system, time = design.error_system, design.error_system.time
    if system.B_x.nnz:
        return Verdict(False, "a required link is missing, so the plant's state drives the error")
    if (row := first_bad_pivot(P)) is not None:
        return Verdict(False, f"P is not positive definite{_place(design, row)}")
    if not is_semidefinite(W):
        return Verdict(False, "W is not positive semidefinite")

    B = sp.hstack([system.B_v, system.B_eta], format="csr")
    D = diagonal(np.r_[omega * omega * system.c, np.full(system.B_eta.shape[1], gamma * gamma)])

    def bordered(P: Sparse, A: Sparse, B: Sparse, W: Sparse, sign: int) -> Sparse:
        PA, PB = P @ A, P @ B
        corner = PA + PA.T + time.decay(alpha) * P + W
        M = sp.block_array([[corner, PB], [PB.T, sign * D]], format="csr")
        return time.border(M, PA, PB, sign * P)

    # The same sum in absolute values bounds what cancellation can have cost each entry.
    terms = bordered(abs(P), abs(system.drift), abs(B), abs(W), 1)
    if (row := first_bad_pivot(-bordered(P, system.drift, B, W, -1), terms)) is not None:
        return Verdict(False, f"the inequality {time.inequality_name} fails{_place(design, row)}")
    return Verdict(True)


def _fits_links(design: Design) -> bool:
    network, (i, j, L), (k, m, K) = design.network, entries(design.L), entries(design.K)
    at = network.partition.estimator
    return bool(network.hears(at[i], j)[L != 0].all() and (at[k] == at[m])[K != 0].all())


def _place(design: Design, row: int) -> str:
    part = design.network.partition
    if row >= part.size:
        return ""
    return (
        f" at {part.plant.states[part.state[row]]} of estimator {part.names[part.estimator[row]]}"
    )
