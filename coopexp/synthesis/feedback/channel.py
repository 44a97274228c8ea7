"""A controller for late or lost messages and for slow sensors, from one for perfect links.

F also sets what the links carry, so the channel's cost has no gradient for it. It is chosen among
gains that are detuned by a factor on R. L then descends on the closed loop's variance.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coopexp.analysis.certificate import check
from coopexp.analysis.closed_loop import control_rms, decay_rate
from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.numerics.arrays import Sparse
from coopexp.numerics.gains.budget import Budget
from coopexp.parameters import CONTROL, METHOD
from coopexp.synthesis.channel.design import OnChannel
from coopexp.synthesis.channel.size import fits, require_size
from coopexp.synthesis.diagnosis.channel import imperfections
from coopexp.synthesis.feedback.search import Gains, Search, Side
from coopexp.synthesis.feedback.task import Task
from coopexp.synthesis.proofs import Unproved, closed_loop_claim
from coopexp.synthesis.riccati.aim import Aim, Settings
from coopexp.synthesis.windows import Cutter

log = logging.getLogger(__name__)

DETUNINGS = (1.0, 4.0, 16.0, 256.0, 1 / 4, 1 / 64)  # Factors on R.
STRICTER = (1.0, 0.5, 0.25)  # Powers of `within`, for the search with perfect links.
EARNED = 0.25  # The power of `within` by which more links must lower the RMS.
TRIED = 3  # Feedbacks, the most promising first, that are tuned and certified before giving up.


@dataclass(frozen=True, eq=False)
class OverChannel:
    """The steps from the gains of a `search` to a controller for the specification's channel."""

    task: Task
    search: Search

    def design(self) -> Design:
        """With both certificates. It misses the target only if the central gains do too."""
        search = self.search
        if search.estimation:
            self._estimators(search.estimation).require_possible()
        design = self._tuned(self._start())
        if search.misses(control_rms(design) or np.inf) and not search.misses(self._central_rms):
            with suppress(Failed):
                return self._tuned(search.whole)
        return design

    def _start(self) -> Gains:
        """The sparsest gains for perfect links that come near the target on the channel.

        The channel takes its part of the allowance, and some sparse gains bear it badly. If the
        central gains miss the target too, it is enough to come near those.
        """
        search = self.search
        for power in STRICTER:
            gains = replace(search, within=search.within**power).gains()[-1]
            rms = self._rms(gains) / search.within**EARNED
            if rms <= search.target or rms <= self._central_rms:
                return gains
        return search.whole

    @cached_property
    def _central_rms(self) -> float:
        return self._rms(self.search.whole)

    def _rms(self, gains: Gains) -> float:
        """Of these gains as they are. Infinite if they are unstable, or have too many links."""
        design = self._design(gains)
        return (control_rms(design) if fits(design.network) else None) or np.inf

    def _tuned(self, ideal: Gains) -> Design:
        log.info("choosing the feedback for the channel")
        if not ((side := self.search.estimation) and ideal.estimation):
            for F in self._ranked(ideal)[:TRIED]:
                if design := _certified(self._design(replace(ideal, F=F))):
                    return design
            raise self._failure()
        alone, L = self._estimators(side), ideal.estimation
        L = alone.stabilised(L, self._budget(alone))
        for F in self._ranked(replace(ideal, estimation=L))[:TRIED]:
            closed = replace(alone, feedback=replace(self.task.law, F=F), sites=self.task.sites)
            if design := closed.attempt(L, budget := self._budget(closed)):
                return design
            if budget.late:
                break
        raise self._failure()

    @cached_property
    def _cutter(self) -> Cutter:
        return Cutter(self.task.problem.network, self.task.problem.spec.channel)

    @cached_property
    def _leak(self) -> float:
        return self._cutter.accepted(self.task.problem.spec.leak)

    def _estimators(self, side: Side) -> OnChannel:
        """Their search, which aims at the closed loop's RMS once it has a feedback."""
        search, layout = self.search, side.layout
        settings = Settings(
            max(search.within, 1.001), "any", "h2", search.budget.seconds, None, None
        )
        most = int(np.sum(~layout.local))
        levels = (search.least, search.target, search.least)
        return OnChannel(
            Aim(self.task.problem, settings, layout, most, (1, 1), *levels), side.start
        )

    def _budget(self, steps: OnChannel) -> Budget:
        self.search.budgets.append(steps.budget())
        return self.search.budgets[-1]

    def _design(self, gains: Gains) -> Design:
        return self.task.design(self.search, gains, self._cutter.windowed(self._leak))

    def _ranked(self, ideal: Gains) -> list[Sparse]:
        """Those that decay at α by their RMS and their links, and then the others by their rate."""
        search, ranks = self.search, []
        feedbacks: list[Sparse] = []
        budget = Budget(search.budget.seconds / 2)
        for F, more in self._feedbacks(ideal):
            design = self._design(replace(ideal, F=F))
            if not feedbacks:
                require_size(design.network, self._cutter, self._leak)
            elif not fits(design.network):
                continue
            lack = max(search.alpha - decay_rate(design), 0)
            rms = (control_rms(design) if not lack else None) or np.inf
            ranks.append((lack, rms * search.within ** (EARNED * more * (rms > search.target))))
            feedbacks.append(F)
            if rms <= search.target or not budget.has_time():
                break
        return [feedbacks[k] for k in sorted(range(len(ranks)), key=ranks.__getitem__)]

    def _feedbacks(self, ideal: Gains) -> Iterator[tuple[Sparse, bool]]:
        """Each with whether it has more links: on the ideal ones, on none, and on all."""
        side, regulator = self.search.control, self.task.regulator
        yield ideal.F, False
        used = self.task.problem.network.partition.holds @ abs(ideal.F[regulator.acting].T)
        own, layout = side.layout.local | (used.toarray() != 0), side.layout
        patterns = {pattern.tobytes(): pattern for pattern in (own, layout.local, layout.possible)}
        detuned = [side.detuned(factor, self.search.alpha) for factor in DETUNINGS]
        for pattern in patterns.values():
            for other in filter(None, detuned):
                if gain := other.best_on(pattern):
                    yield regulator.feedback(other.gain(gain)), bool((pattern > own).any())

    def _failure(self) -> Failed:
        problem = self.task.problem
        late = any(budget.late for budget in self.search.budgets)
        return Failed(
            f"The search found no controller that is certified to decay at α, in the mean square, "
            f"under {imperfections(problem.network.plant, problem.spec)}. Ease that, lower "
            f"{METHOD.alpha}, {f'raise {METHOD.seconds}, ' * late}change {CONTROL.input_weight}, "
            f"or put an actuator and a sensor beside each unstable mode."
        )


def _certified(design: Design) -> Design | None:
    try:
        design = replace(design, control_certificate=closed_loop_claim(design))
    except Unproved:
        return None
    return design if check(design) else None
