"""The stacked error ε = S x − x̂ and the system that it follows."""

from __future__ import annotations

from dataclasses import dataclass

import scipy.sparse as sp

from coopexp.analysis.counting import Counting, attenuations, counts
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, tidy
from coopexp.numerics.time import Time


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """ε̇ = A ε + B_v v + B_eta η + B_x x, where B_x is the leak, or a link that is missing.

    The innovations are C ε + Dv v + diag(noise) η. In discrete time the same gives ε⁺, and `drift`
    is A − I, formed without cancellation. `c` says how often each disturbance counts, and
    `shared_noise` which of them count with γ. On a channel this is the system when nothing is
    lost, and the errors of the messages under way follow ε.
    """

    A: Sparse
    B_v: Sparse
    B_eta: Sparse
    B_x: Sparse
    c: Array
    time: Time
    drift: Sparse
    C: Sparse
    shared_noise: Array

    @classmethod
    def of(cls, estimators: Estimators, counting: Counting) -> ErrorSystem:
        """From the equations that the estimators run."""
        plant, part = estimators.network.plant, estimators.network.partition
        loop = Loop(estimators, estimators.delay)
        no_input = sp.csr_array(plant.Bu.shape[::-1])
        H = loop.H
        # How far a step falls behind the plant's, if it starts from the true state.
        B_x = H @ plant.time.drift(plant.A) - loop.change(H, no_input, plant.C - loop.C @ H)
        B_eta, c = -loop.matrices[2] @ diagonal(plant.noise), counts(part, counting)
        A = loop.plus_identity(loop.closed)
        B_v = H @ plant.B - loop.matrices[2] @ plant.Dv
        driven = tidy(B_v), tidy(B_eta), tidy(B_x)
        return cls(A, *driven, c, plant.time, loop.closed, loop.C, plant.shared_noise)

    def attenuations(self, gamma: float, omega: float) -> Array:
        """The gain that the bound allows from each entry of (v, η): ω √c for a disturbance."""
        return attenuations(self.c, self.shared_noise, self.B_eta.shape[1], gamma, omega)

    def inputs(self, gamma: float, omega: float) -> Sparse:
        """[B_v diag(c)^−½ / ω, B_η / γ]: the input matrix whose H∞ norm is the level."""
        B = sp.hstack([self.B_v, self.B_eta], "csr")
        return sp.csr_array(B @ diagonal(1 / self.attenuations(gamma, omega)))


@dataclass(frozen=True, eq=False)
class Wiring:
    """How the gains enter the error, for those who search for them.

        ε̇ or ε⁺ = (A − L C − K N) ε + (B − L Dv) v − L diag(r) η

    N has the differences along fusion links. `complete` says that no required link is missing.
    """

    A: Sparse
    B: Sparse
    C: Sparse
    N: Sparse
    r: Array
    c: Array
    time: Time
    complete: bool
    Dv: Sparse

    @classmethod
    def of(cls, network: Network, counting: Counting = "paper") -> Wiring:
        """The wiring of a network."""
        plant, part, fusion = network.plant, network.partition, network.links.fusion
        bare = ErrorSystem.of(Estimators.of(network), counting)
        own, other = network.target_slot[fusion], network.source_slot[fusion]
        N = assemble(own, own, 1.0, bare.A.shape) - assemble(own, other, 1.0, bare.A.shape)
        complete = not (bare.B_x.nnz or (plant.C != bare.C @ part.S).nnz)
        return cls(bare.A, bare.B_v, bare.C, N, plant.noise, bare.c, plant.time, complete, plant.Dv)
