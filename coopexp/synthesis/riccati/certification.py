"""A full P for gains that came from no LMI, from the bounded-real Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.certificate import check
from coopexp.analysis.design import Certificate, Design
from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array, Sparse, tidy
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


def certified(problem: Problem, L: Sparse, K: Sparse, near: float | None = None) -> Design | None:
    """These gains with about the least objective that passes the check; None if none does.

    `near` is a guess at that objective.
    """
    spec, bare = problem.spec, problem.design(L, K, None)
    loop = _Loop.of(bare, spec, near or 1.0)
    if spec.objective == "feasible":
        least, levels = 0.9, [1.0]
    elif not np.isfinite(least := loop.least(near)):
        return None
    else:
        promised = [near * 1.001] if near and near > least else []
        levels = sorted([least * stretch for stretch in STRETCHES] + promised)
    for t in levels:
        for P in loop.candidates(t, min(1 - (least / t) ** 2, 0.5)):
            design = replace(bare, certificate=Certificate(tidy(P), *spec.attenuation(t)))
            if check(design):
                return design
    return None


@dataclass(frozen=True, eq=False)
class _Loop:
    """The error system, shifted by α, for the states ε / d."""

    design: Design
    spec: Spec
    time: Time
    A: Array
    W: Array
    d: Array
    shift: float

    @classmethod
    def of(cls, design: Design, spec: Spec, t: float) -> _Loop:
        system, time = design.error_system, design.error_system.time
        B = system.inputs(*spec.attenuation(t))
        A, _, W = time.shift(system.A.toarray(), np.zeros(0), design.W.toarray(), spec.alpha)
        d = units(time.drift(A), (B @ B.T).toarray(), W)
        A = A * d / d[:, None]
        return cls(design, spec, time, A, W * np.outer(d, d), d, time.cayley_shift(A))

    def inputs(self, t: float) -> Array:
        B = self.design.error_system.inputs(*self.spec.attenuation(t)).toarray()
        return B / self.d[:, None]

    def least(self, near: float | None) -> float:
        """The least objective that these gains attain, from above."""
        if near is None and self.spec.objective == "level":
            time = self.design.error_system.time
            return max(peak(self.A, self.inputs(1), self.W, 1e-5, time=time).gain, LEAST)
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
