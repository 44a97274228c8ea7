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
from coopexp.synthesis.diagnosis.size import local_gigabytes
from coopexp.synthesis.link_energy.mending import Mending
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.point import Point, Scales
from coopexp.synthesis.link_energy.program import MARGIN, Program
from coopexp.synthesis.link_energy.spots import condensed, spots
from coopexp.synthesis.link_energy.start import Start
from coopexp.synthesis.link_energy.window import KEPT
from coopexp.synthesis.lmi import multipliers
from coopexp.synthesis.problem import Problem

log = logging.getLogger(__name__)

ENOUGH = 0.01  # The share of the objective that a round must promise, to be worth its two solves.
STRETCHES = (
    1.0,
    1.001,
    1.003,
    1.01,
    1.03,
    1.1,
    1.3,
)  # Growth of the level that may make up for an inexact solve.
FIRMEST = 8  # The largest factor on the anchor gains.
CHEAP = 0.012  # Gigabytes, up to which the local LMIs are solved too: some 500 small estimators.


class Search:
    """`best` has passed the check at every moment. `late` says that the deadline cut work short."""

    def __init__(
        self, problem: Problem, rounds: int, deadline: float, goal: float, hops: int
    ) -> None:
        """The search ends once the objective is down to `goal`. For `hops`, see `Mending`."""
        self.problem, self.spec, self.model = problem, problem.spec, Model.of(problem)
        self.rounds, self.deadline, self.goal, self.hops = rounds, deadline, goal, hops
        self.best: Point | None = None
        self.late, self.solve_seconds = False, 0.0

    def run(self) -> None:
        """Try each start that may help."""
        for start in self._starts():
            if found := spots(self.model, start, self.spec.alpha):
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
        if self.best and (self.best.t <= self.goal or not self._has_time()):
            return
        log.info("solving the local LMIs, for another start")
        with contextlib.suppress(NoDesign):
            with silenced():
                design = multipliers.solve(self.problem)
            assert design.certificate
            point = Point(design.L, design.certificate.P, self.spec.objective_of(design))
            if (not self.best or point.t < self.best.t) and self._held(self.model, point):
                self._improve(self.model, point)

    def _around(self, found: list[Array], start: Start) -> None:
        """Solve for the network without its spots, and then add them one by one."""
        kept = ~np.any(found, axis=0)
        log.info("errors grow around %d estimators, which are set aside", (~kept).sum())
        mendings, present, rest = [], kept, condensed(self.model, kept, self.spec.alpha)
        mild = start.cut(self.model, kept)
        usual = 2 * mild.scales(rest, self.spec).t
        for spot in found:
            present = present | spot
            model, guess = self.model.cut(present), start.cut(self.model, present)
            mending = Mending(model, self.spec, guess, spot[present], self.hops, self._has_time)
            if not np.isfinite(mending.sketch(usual)):
                return
            mendings.append((present, mending))
            # The next window may take in this spot, and must see it stable.
            x, y = self.model.pickers(present)
            others = diagonal(~spot[self.model.of_state]) @ start.anchor
            start = replace(start, anchor=others + x.T @ mending.gains() @ y)

        # Where the spots set the objective, firmer gains let the rest absorb more from them.
        factor = min(max(mending.likely for _, mending in mendings) / usual, FIRMEST)
        first = self._first(rest, mild.firmer(rest, self.spec, factor)) if factor > 1.5 else None
        if not (first := first or self._first(rest, mild)):
            return
        self._mend(first.pasted(self.model, kept), mendings)
        if self.best and self.goal < self.best.t < 1.1 * first.t:
            better = self._improve(rest, first)
            if better is not first and self._has_time():
                self._mend(better.pasted(self.model, kept), mendings)

    def _mend(self, point: Point, mendings: list[tuple[Array, Mending]]) -> None:
        for present, mending in mendings:
            if not (mended := mending.mended(point.cut(self.model, present))):
                return
            point = mended.pasted(self.model, present)
        self._held(self.model, point)

    def _first(self, model: Model, start: Start) -> Point | None:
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

    def _improve(self, model: Model, point: Point) -> Point:
        """Rounds of a step in the gains and a new P, within a region of trust."""
        radius = 0.5
        for number in range(1, self.rounds + 1):
            if point.t <= self.goal or radius < 0.01 or not self._has_time(2.5):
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

    def _proof(self, program: Program, L: Sparse) -> Point | None:
        began = time.monotonic()
        point = program.proof(L)
        self.solve_seconds = time.monotonic() - began
        return point

    def _has_time(self, solves: float = 0) -> bool:
        self.late |= time.monotonic() + solves * self.solve_seconds > self.deadline
        return not self.late

    def _held(self, model: Model, point: Point) -> Point | None:
        """The point, stretched until it holds. For the whole network the check decides."""
        for s in STRETCHES:
            wider = point.stretched(self.spec, s)
            if model is not self.model:
                M = wider.inequality(model, self.spec, KEPT)
                if first_bad_pivot(wider.P) is None and first_bad_pivot(-M) is None:
                    return wider
            elif check(wider.design(self.problem)):
                self.best = min(wider, self.best or wider, key=lambda p: p.t)
                return wider
        return None
