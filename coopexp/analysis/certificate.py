"""The certificate check: the one test that every design must pass.

If P ≻ 0, W ⪰ 0 and

    ⎡ AᵀP + PA + αP + W   P B_v         P B_η ⎤
    ⎢ ·                   −ω² diag(c)   0     ⎥ ≺ 0                    (★)
    ⎣ ·                   ·             −γ² I ⎦

then εᵀPε decays at rate α without noise, and always

    ∫ εᵀWε ≤ ω² Σ c_i ∫ v_i² + γ² ∫ ‖η‖² + ε(0)ᵀ P ε(0).

In discrete time, with ρ = e^{−αT}, sums take the place of the integrals, and the test is

    [A B_v B_η]ᵀ P [A B_v B_η] − diag(ρ P − W, ω² diag(c), γ² I) ≺ 0        (★★)

Written in A − I, that is (★) with 1 − ρ for α, and one more border. A leak has the same
inequality, with a P of its own and with x or u as the input. `mean_square` has that of a channel.
B_v is S B − L Dv, and an entry of v that reaches only readings has γ in place of ω.
A controller's closed loop has it too, with the plant among the states and the cost's z for ε.

Nothing here is shared with the code that builds the LMIs, so one mistake cannot be in both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.counting import attenuations, counts
from coopexp.analysis.design import Certificate, Design
from coopexp.analysis.mean_square import failing_row
from coopexp.analysis.random_system import RandomSystem
from coopexp.errors import Failed
from coopexp.estimator.feedback import Feedback, biases, input_biases
from coopexp.numerics.arrays import Array, Sparse, diagonal, entries
from coopexp.numerics.definiteness import first_bad_pivot, is_semidefinite
from coopexp.numerics.time import Time


@dataclass(frozen=True)
class Verdict:
    """Whether a certificate holds and, if not, why. True in a condition if it holds."""

    holds: bool
    reason: str = ""

    def __bool__(self) -> bool:
        return self.holds


def check(design: Design) -> Verdict:
    """Whether a design's certificate proves its level and its decay rate.

    It tests P ≻ 0, W ⪰ 0 and (★), or (★★) in discrete time, by sparse LDLᵀ factorisations; on a
    channel it tests (★★★). The same proves each leak. The result is true in a condition if all
    hold, and else has a `reason`.
    """
    try:
        return _verdict(design)
    except Failed as error:
        return Verdict(False, str(error))


def _verdict(design: Design) -> Verdict:
    claim, control, law = design.certificate, design.control_certificate, design.feedback
    needed = [claim] * (not (law and law.full_state)) + [control] * bool(law)
    if None in needed:
        return Verdict(False, "the design has no certificate")
    numbers = [design.alpha, *(x for each in needed if each for x in (each.gamma, each.omega))]
    if not all(np.isfinite(x) and x > 0 for x in numbers):
        return Verdict(False, "α, γ and ω must be positive and finite")
    for name, matrix in (("W", design.W), ("L", design.L), ("K", design.K)):
        if not np.isfinite(matrix.data).all():
            return Verdict(False, f"{name} has an entry that is not finite")
    if (design.W != design.W.T).nnz:
        return Verdict(False, "W is not symmetric")
    if not is_semidefinite(design.W):
        return Verdict(False, "W is not positive semidefinite")
    if not _fits_links(design):
        return Verdict(False, "a gain uses a number that does not reach its estimator")

    if not (design.network.ideal or design.network.plant.period):
        return Verdict(False, "a channel and slow sensors need a discrete plant")
    if law and control and not (verdict := _closed_loop_verdict(design, law, control)):
        return verdict
    return _estimators_verdict(design, claim) if claim else Verdict(True)


def _closed_loop_verdict(design: Design, law: Feedback, claim: Certificate) -> Verdict:
    network, estimators, weights = design.network, design.estimators, np.r_[law.Q, law.R]
    if not (np.isfinite(law.F.data).all() and np.isfinite(weights).all() and (weights >= 0).all()):
        return Verdict(False, "F must be finite, and Q and R finite and not negative")
    if law.F[network.sites < 0].nnz or (estimators.F @ estimators.H != law.F).nnz:
        return Verdict(False, "the feedback uses a number that does not reach its actuator")
    system, supply = design.closed_loop, noise_supply(design, claim.gamma, claim.omega)
    # A known input's bias is a load that no command cancels. The claim is for a load of 0.
    free = biases(network.plant) & (input_biases(network.plant).T @ (network.sites < 0) == 0)
    if any(M[:, system.columns["x"]][:, free].nnz for M in (*system.drift, system.output)):
        return Verdict(False, "a bias is not cancelled, and would drive the closed loop")
    W = diagonal(np.ones(len(weights)))
    fault = _fault(design, system, W, "noise", claim.P, supply)
    return Verdict(not fault, fault and f"{fault} in the closed loop")


def _estimators_verdict(design: Design, claim: Certificate) -> Verdict:
    network, plant = design.network, design.network.plant
    proofs = [("noise", "", claim.P, noise_supply(design, claim.gamma, claim.omega))]
    for part, name, leak, weights in (
        ("x", "leak", claim.leak, design.state_weights),
        ("u", "input_leak", claim.input_leak, np.ones(len(plant.inputs))),
    ):
        if leak and not (np.isfinite(leak.gain) and leak.gain > 0):
            return Verdict(False, f"the {name} must be positive and finite")
        if leak:
            proofs.append((part, f" for the {name}", leak.P, leak.gain**2 * weights))
        elif _driven(design, part):
            cause = f"the {name} is not 0" if network.windows else "a required link is missing"
            source = "state" if part == "x" else "input"
            return Verdict(False, f"{cause}, so the plant's {source} drives the error")
    for part, purpose, P, supply in proofs:
        system = None if network.ideal else design.random_system
        if fault := _fault(design, system, design.W, part, P, supply):
            return Verdict(False, fault + purpose)
    return Verdict(True)


def noise_supply(design: Design, gamma: float, omega: float) -> Array:
    """The diagonal of diag(ω² diag(c), γ² I)."""
    c = counts(design.network.partition, design.counting)
    plant = design.network.plant
    return attenuations(c, plant.shared_noise, len(plant.sensors), gamma, omega) ** 2


def _driven(design: Design, part: str) -> bool:
    if design.network.ideal and not design.feedback:
        return part == "x" and bool(design.error_system.B_x.nnz)
    return design.random_system.driven_by(part)


def _fault(
    design: Design, system: RandomSystem | None, W: Sparse, part: str, P: Sparse, supply: Array
) -> str:
    """Why P does not prove the gain from this input; empty if it does.

    Without a `system` it is the error system with perfect links.
    """
    network, time = design.network, design.network.plant.time
    size = system.size if system else network.partition.size
    if P.shape[0] != size * network.plant.readings.cycle:
        return "P does not have the size of this channel's error"
    if not np.isfinite(P.data).all():
        return "P has an entry that is not finite"
    if (P != P.T).nnz:
        return "P is not symmetric"
    if (row := first_bad_pivot(P)) is not None:
        return f"P is not positive definite{_place(design, row % size)}"
    decay = time.decay(design.alpha)
    if system and not network.ideal:
        name, row = "(★★★)", failing_row(system, P, W, decay, part, supply)
    else:
        drift, B = _matrices(design, system, part)
        W = system.weight(W) if system else W
        name, row = time.inequality_name, _failing_row(time, drift, B, W, P, decay, supply)
    return "" if row is None else f"the inequality {name} fails{_place(design, row)}"


def _matrices(design: Design, system: RandomSystem | None, part: str) -> tuple[Sparse, Sparse]:
    """The drift, and this input's matrix."""
    if system:
        return system.drift[0][:, system.columns["e"]], system.drift[0][:, system.columns[part]]
    own = design.error_system
    if part == "u":
        random = design.random_system
        return own.drift, random.drift[0][:, random.columns[part]]
    return own.drift, own.B_x if part == "x" else sp.hstack([own.B_v, own.B_eta], format="csr")


def _failing_row(
    time: Time, drift: Sparse, B: Sparse, W: Sparse, P: Sparse, decay: float, supply: Array
) -> int | None:
    D = diagonal(supply)

    def bordered(P: Sparse, A: Sparse, B: Sparse, W: Sparse, sign: int) -> Sparse:
        PA, PB = P @ A, P @ B
        corner = PA + PA.T + decay * P + W
        M = sp.block_array([[corner, PB], [PB.T, sign * D]], format="csr")
        return time.border(M, PA, PB, sign * P)

    # The same sum in absolute values bounds what cancellation can have cost each entry.
    terms = bordered(abs(P), abs(drift), abs(B), abs(W), 1)
    return first_bad_pivot(-bordered(P, drift, B, W, -1), terms)


def _fits_links(design: Design) -> bool:
    network, (i, j, L), (k, m, K) = design.network, entries(design.L), entries(design.K)
    at = network.partition.estimator
    return bool(network.hears(at[i], j)[L != 0].all() and (at[k] == at[m])[K != 0].all())


def _place(design: Design, row: int) -> str:
    part = design.network.partition
    if row >= part.size or (design.feedback and design.feedback.full_state):
        return ""
    return (
        f" at {part.plant.states[part.state[row]]} of estimator {part.names[part.estimator[row]]}"
    )
