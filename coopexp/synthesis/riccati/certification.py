"""A full P for gains that came from no LMI, from the bounded-real Riccati equation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from coopexp.analysis import closed_loop
from coopexp.analysis.certificate import check, noise_supply
from coopexp.analysis.design import Certificate, Design
from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.bisection import bisect
from coopexp.numerics.norms import peak
from coopexp.numerics.riccati import bounded_real, inverse, units
from coopexp.numerics.time import Time
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.costs import Entropy
from coopexp.synthesis.spec import Spec

STRETCHES = (1.0004, 1.003, 1.02, 1.05, 1.2)  # Of the least objective, to leave room for rounding.
LARGE = 300  # States from which a closer level is not worth its equations.
LEAST = 1e-6  # Of the objective, where 0 is approached but cannot be certified.

Inputs: TypeAlias = Callable[[float, float], Sparse]


def certified(problem: Problem, L: Sparse, K: Sparse, near: float | None = None) -> Design | None:
    """These gains with about the least objective that passes the check; None if none does.

    `near` is a guess at that objective.
    """
    bare = problem.design(L, K, None)
    system = bare.error_system
    loop = _Loop.of(system.time, system.A, system.inputs, bare.W, problem.spec, near or 1.0)
    designs = (replace(bare, certificate=claim) for claim in _claims(loop, near))
    return next(filter(check, designs), None)


def with_closed_loop(design: Design, spec: Spec) -> Design | None:
    """A controller with perfect links, certified for about the least level of its closed loop."""
    A, B, W = closed_loop.matrices(design)

    def inputs(gamma: float, omega: float) -> Sparse:
        return B @ diagonal(noise_supply(design, gamma, omega) ** -0.5)

    loop = _Loop.of(design.network.plant.time, A, inputs, W, spec, 1.0)
    designs = (replace(design, control_certificate=claim) for claim in _claims(loop, None))
    return next(filter(check, designs), None)


def _claims(loop: _Loop, near: float | None) -> Iterator[Certificate]:
    """Certificates that are likely to hold, the best first."""
    spec = loop.spec
    if spec.objective == "feasible":
        least, levels = 0.9, [1.0]
    elif not np.isfinite(least := loop.least(near)):
        return
    else:
        promised = [near * 1.001] if near and near > least else []
        levels = sorted([least * stretch for stretch in STRETCHES] + promised)
    for t in levels:
        for P in loop.candidates(t, min(1 - (least / t) ** 2, 0.5)):
            yield Certificate(tidy(P), *spec.attenuation(t))


@dataclass(frozen=True, eq=False)
class _Loop:
    """A system, shifted by α, for its states over d. `B` gives its inputs, for (γ, ω)."""

    B: Inputs
    spec: Spec
    time: Time
    A: Array
    W: Array
    d: Array
    shift: float

    @classmethod
    def of(cls, time: Time, A: Sparse, inputs: Inputs, W: Sparse, spec: Spec, t: float) -> _Loop:
        B = inputs(*spec.attenuation(t))
        A, _, W = time.shift(A.toarray(), np.zeros(0), W.toarray(), spec.alpha)
        d = units(time.drift(A), (B @ B.T).toarray(), W)
        A = A * d / d[:, None]
        return cls(inputs, spec, time, A, W * np.outer(d, d), d, time.cayley_shift(A))

    def inputs(self, t: float) -> Array:
        B = self.B(*self.spec.attenuation(t)).toarray()
        return B / self.d[:, None]

    def least(self, near: float | None) -> float:
        """The least objective that these gains attain, from above."""
        if near is None and self.spec.objective == "level":
            return max(peak(self.A, self.inputs(1), self.W, 1e-5, time=self.time).gain, LEAST)
        room = 0.0 if self.spec.objective == "level" else 4e-4
        tolerance, factor = (4e-3, 1.01) if near and len(self.A) > LARGE else (1e-4, 1.1)
        bracket = bisect(lambda t: self.attains(t, room), near or 1.0, tolerance, factor)
        return np.inf if bracket is None else bracket[1] if bracket[0] else LEAST

    def attains(self, t: float, room: float) -> bool:
        B = self.inputs(t)
        return bounded_real(self.A, B @ B.T, self.W, 1 + room, self.time, self.shift) is not None

    def candidates(self, t: float, room: float) -> Iterator[Array]:
        """Solutions of the bounded-real equation, made strict with the margin that `room` allows.

        The least P and the greatest, X⁻¹, have their margins in different directions.
        """
        if self.spec.objective != "level":  # A rise in γ or ω alone makes less room.
            room = next((r for r in (room, room / 8) if self.attains(t, r)), min(room, 4e-4))
        n, more = len(self.A), 1 + room / 4
        problem = Filtering(
            self.time, self.A, self.inputs(t) * more**0.5, np.zeros((0, n)), self.W * more
        )
        L, paddings = np.zeros((n, 0)), (room / 4, room / 100, room / 1e4)
        if not (
            (padded := Entropy.around(problem, L, 1.0, paddings))
            and (found := padded.solve(L, 1.0))
        ):
            return
        X, P = found
        yield P / np.outer(self.d, self.d)
        if (greatest := inverse(X)) is not None:
            for share in (1e-4, 0.5):
                mixed = P + share * ((greatest + greatest.T) / 2 - P)
                yield mixed / np.outer(self.d, self.d)
