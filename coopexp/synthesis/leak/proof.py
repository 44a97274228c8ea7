"""The leak of given gains with perfect links: a quick estimate, and a proof.

The error follows ε⁺ = F ε + B_x x + ..., so the leak is the gain of that system from x.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.analysis.certificate import check
from coopexp.analysis.design import Certificate, Design, Leak
from coopexp.numerics.arrays import Array, Sparse, diagonal
from coopexp.numerics.krylov import spectral_radius
from coopexp.numerics.limits import MAX_DENSE
from coopexp.numerics.norms import peak, peak_from_below
from coopexp.numerics.spectrum import rates, rightmost
from coopexp.synthesis.proofs import Unproved, leak_claim

MULTIPLE = 2.0  # Of the level's P. The leak's square goes about like c² / (c − 1), least at 2.
MARGINS = (1.01, 1.1, 2.0)  # Of a leak that Lanczos steps approach from below.
STEPS = 25
SMALL = 100  # Slots up to which the exact norm is quicker than a sweep of frequencies.
PER_DECADE = 12  # Frequencies, close enough for the resonances of a power grid.


@dataclass(frozen=True, eq=False)
class Leakage:
    """For a certified design. Its leak gets a P of its own, if that can be dense."""

    design: Design

    @property
    def harm(self) -> Array:
        """For each state, about what a unit that is added to all its copies costs the error."""
        return np.sqrt(self._claim.P.diagonal() @ self.design.network.partition.S)  # type: ignore[no-any-return]

    def estimate(self, left_out: Sparse) -> float:
        """About the leak that could be proved, if the model left this out of the plant's A."""
        B = self.design.network.partition.S @ left_out
        B = B @ diagonal(self.design.state_weights**-0.5)
        if not B.nnz:
            return 0.0
        return self._peak(B) if self._dense else self._by_multiple(B)

    def certified(self) -> Design | None:
        """The design with its leak, if that passes the check."""
        design, network = self.design, self.design.network
        assert network.windows
        if self._dense:
            try:
                leaks = [leak_claim(design, "x", design.state_weights)]
            except Unproved:
                return None
        else:
            gain = self.estimate(network.plant.A - network.windows.A)
            leaks = [Leak(MULTIPLE * self._claim.P, margin * gain) for margin in MARGINS]
        claims = (replace(design, certificate=replace(self._claim, leak=leak)) for leak in leaks)
        return next(filter(check, claims), None)

    @property
    def _claim(self) -> Certificate:
        assert self.design.certificate
        return self.design.certificate

    @property
    def _dense(self) -> bool:
        size = self._claim.P.shape[0]
        return bool(size <= MAX_DENSE or self._claim.P.nnz > size**2 / 4)

    def _peak(self, B: Sparse) -> float:
        """The H∞ norm, with the error slowed by the decay that is certified."""
        system, W = self.design.error_system, self.design.W
        slower = system.time.decay(self.design.alpha)
        A, B = (M / np.sqrt(1 - slower) for M in (system.A, B))
        if A.shape[0] <= SMALL:
            return float(peak(A.toarray(), B.toarray(), W.toarray(), 5e-3, time=system.time).gain)
        return float(peak_from_below(A, B, W, self._frequencies, system.time).gain)

    @cached_property
    def _frequencies(self) -> Array:
        system, alpha = self.design.error_system, self.design.alpha
        slowest = rightmost(system.A, MAX_DENSE, alpha, system.time)[0]
        return np.r_[abs(slowest.imag), rates(system.drift, 3 * alpha, PER_DECADE, system.time)]

    def _by_multiple(self, B: Sparse) -> float:
        """The least g with Bᵀ (P + P F M⁻¹ Fᵀ P) B ⪯ g² I, where M = ρ P − Fᵀ P F − W."""
        P, F = MULTIPLE * self._claim.P, self.design.error_system.A

        def gram(x: Array) -> Array:
            y = P @ (B @ x)
            return B.T @ (y + P @ (F @ self._slack.solve(F.T @ y)))  # type: ignore[no-any-return]

        return float(np.sqrt(spectral_radius(gram, B.shape[1], STEPS)))

    @cached_property
    def _slack(self) -> sp.linalg.SuperLU:
        """The factors of M, which is written in the drift so that no digits cancel."""
        design, P = self.design, MULTIPLE * self._claim.P
        D, decay = design.error_system.drift, design.error_system.time.decay(design.alpha)
        PD = P @ D
        return splu(sp.csc_array(-(decay * P + PD + PD.T + D.T @ PD + design.W)))
