"""From first gains to the best certified design that the time allows."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coopexp.analysis.certificate import check
from coopexp.errors import NoDesign
from coopexp.network.links import PARTIAL
from coopexp.notices import silenced
from coopexp.numerics.arrays import Array, Sparse, diagonal
from coopexp.numerics.definiteness import first_bad_pivot
from coopexp.numerics.gains.budget import Budget
from coopexp.synthesis.diagnosis.size import local_gigabytes
from coopexp.synthesis.link_energy.candidate import Candidate, Scales
from coopexp.synthesis.link_energy.extension import Extension
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.program import MARGIN, Program
from coopexp.synthesis.link_energy.regions import condensed, unstable_regions
from coopexp.synthesis.link_energy.start import Start
from coopexp.synthesis.link_energy.window import KEPT
from coopexp.synthesis.lmi import multipliers
from coopexp.synthesis.problem import Problem

log = logging.getLogger(__name__)

ENOUGH = 0.01  # The share of the objective that a round must promise, to be worth its two solves.
# Growth of the level that may make up for an inexact solve.
STRETCHES = (1.0, 1.001, 1.003, 1.01, 1.03, 1.1, 1.3)
STRONGEST = 8  # The largest factor on the anchor gains.
CHEAP = 0.012  # Gigabytes, up to which the local LMIs are solved too: some 500 small estimators.


class Search:
    """`best` has passed the check at every moment."""

    def __init__(
        self, problem: Problem, rounds: int, budget: Budget, goal: float, hops: int
    ) -> None:
        """The search ends once the objective is down to `goal`. For `hops`, see `Extension`."""
        self.problem, self.spec, self.model = problem, problem.spec, Model.of(problem)
        self.rounds, self.budget, self.goal, self.hops = rounds, budget, goal, hops
        self.best: Candidate | None = None
        self.solve_seconds = 0.0

    def run(self) -> None:
        """Try each start that may help."""
        for start in self._starts():
            if found := unstable_regions(self.model, start, self.spec.alpha):
                self._around(found, start)
            if not self.best and (point := self._first(self.model, start)):
                self._improve(self.model, point)
            if self.best:
                break
        if not self.best or local_gigabytes(self.problem.network, self.spec) < CHEAP:
            self._from_local_lmis()

    def _starts(self) -> Iterator[Start]:
        """The gains depend on γ / ω. If the objective moves that, it has to be guessed."""
        start = Start.of(self.model, self.spec)
        if self.spec.objective == "level":
            yield start
            return
        likely = start.scales(self.model, replace(self.spec, objective="level")).t
        for factor in (1, 10, 100):
            gamma, omega = np.clip(self.spec.attenuation(factor * likely), 1e-30, 1e30)
            yield Start.of(self.model, replace(self.spec, gamma=gamma, omega=omega))

    def _from_local_lmis(self) -> None:
        """Their large gains may succeed where mild ones cannot, and their P is one of ours."""
        if (self.problem.network.links.kind == PARTIAL).any():
            return
        if self.best and (self.best.t <= self.goal or not self.budget.has_time()):
            return
        log.info("solving the local LMIs, for another start")
        with contextlib.suppress(NoDesign):
            with silenced():
                design = multipliers.solve(self.problem)
            assert design.certificate
            point = Candidate(design.L, design.certificate.P, self.spec.objective_of(design))
            if (not self.best or point.t < self.best.t) and self._held(self.model, point):
                self._improve(self.model, point)

    def _around(self, found: list[Array], start: Start) -> None:
        """Solve for the network without its regions, and then add them one by one."""
        kept = ~np.any(found, axis=0)
        log.info("errors grow around %d estimators, which are set aside", (~kept).sum())
        extensions, present, rest = [], kept, condensed(self.model, kept, self.spec.alpha)
        mild = start.cut(self.model, kept)
        usual = 2 * mild.scales(rest, self.spec).t
        for region in found:
            present = present | region
            model, guess = self.model.cut(present), start.cut(self.model, present)
            extension = Extension(model, self.spec, guess, region[present], self.hops, self.budget)
            if not np.isfinite(extension.design_alone(usual)):
                return
            extensions.append((present, extension))
            # The next window may take in this region, and must see it stable.
            x, y = self.model.pickers(present)
            others = diagonal(~region[self.model.of_state]) @ start.anchor
            start = replace(start, anchor=others + x.T @ extension.gains() @ y)

        # Where the regions set the objective, stronger gains let the rest absorb more from them.
        factor = min(max(extension.likely for _, extension in extensions) / usual, STRONGEST)
        first = self._first(rest, mild.stronger(rest, self.spec, factor)) if factor > 1.5 else None
        if not (first := first or self._first(rest, mild)):
            return
        self._extend(first.pasted(self.model, kept), extensions)
        if self.best and self.goal < self.best.t < 1.1 * first.t:
            better = self._improve(rest, first)
            if better is not first and self.budget.has_time():
                self._extend(better.pasted(self.model, kept), extensions)

    def _extend(self, point: Candidate, extensions: list[tuple[Array, Extension]]) -> None:
        for present, extension in extensions:
            if not (extended := extension.extended(point.cut(self.model, present))):
                return
            point = extended.pasted(self.model, present)
        self._held(self.model, point)

    def _first(self, model: Model, start: Start) -> Candidate | None:
        """A P for the first gains. A solution that does not hold still shows the sizes."""
        scales = start.scales(model, self.spec)
        for margin in (MARGIN, 10 * MARGIN):
            log.info("solving for the links' energy", extra={"at_once": model.count > 500})
            if not (point := self._proof(Program(model, self.spec, scales, margin), start.L)):
                break
            if held := self._held(model, point):
                return held
            scales = Scales.at(model, self.spec, point)
        return None

    def _improve(self, model: Model, point: Candidate) -> Candidate:
        """Rounds of a step in the gains and a new P, within a region of trust."""
        radius = 0.5
        for number in range(1, self.rounds + 1):
            if (
                point.t <= self.goal
                or radius < 0.01
                or not self.budget.has_time(2.5 * self.solve_seconds)
            ):
                break
            log.info("the objective is %.4g; round %d of moving the gains", point.t, number)
            program = Program(model, self.spec, Scales.at(model, self.spec, point))
            forecast = program.step(point, radius)
            if not forecast or (promised := point.t - forecast.t) < ENOUGH * point.t:
                break
            found = self._proof(program, forecast.L)
            if not (found := found and self._held(model, found)) or found.t >= point.t:
                radius /= 3
                continue
            kept_share, point = (point.t - found.t) / promised, found
            radius *= 1.5 if kept_share > 0.7 else 1 if kept_share > 0.3 else 0.5
        return point

    def _proof(self, program: Program, L: Sparse) -> Candidate | None:
        began = time.monotonic()
        point = program.proof(L)
        self.solve_seconds = time.monotonic() - began
        return point

    def _held(self, model: Model, point: Candidate) -> Candidate | None:
        """The point, stretched until it holds. For the whole network the check decides."""
        for s in STRETCHES:
            wider = point.stretched(self.spec, s)
            if model is not self.model:
                M = wider.inequality(model, self.spec, KEPT)
                if first_bad_pivot(wider.P) is None and first_bad_pivot(-M) is None:
                    return wider
            elif check(wider.design(self.problem)):
                self.best = min(wider, self.best or wider, key=lambda p: p.t)
                self.budget.useful = self.budget.used
                return wider
        return None
