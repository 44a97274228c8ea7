"""A certified design for a channel, from one for perfect links."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coopexp.analysis.certificate import check, noise_supply
from coopexp.analysis.design import Certificate, Design
from coopexp.errors import Failed
from coopexp.estimator.feedback import Feedback
from coopexp.network.channel import Channel
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.pruning import Incumbent
from coopexp.parameters import CHANNEL, METHOD, PLANT
from coopexp.synthesis.channel.cost import evaluation_seconds
from coopexp.synthesis.channel.obstacles import imperfect_keys, require_bearable, require_rates
from coopexp.synthesis.channel.search import SEARCH, Search
from coopexp.synthesis.channel.size import TIGHTER, fits, require_size, stored_numbers
from coopexp.synthesis.proofs import Unproved, closed_loop_claim, leak_claim, proved
from coopexp.synthesis.riccati.aim import Aim
from coopexp.synthesis.riccati.start import Start
from coopexp.synthesis.windows import Cutter

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class OnChannel:
    """The steps from the gains of `sparse` to a design for the specification's channel.

    With a `feedback`, whose actuators stand at `sites`, the gains are tuned in closed loop.
    """

    aim: Aim
    start: Start
    feedback: Feedback | None = None
    sites: Array | None = None

    @cached_property
    def cutter(self) -> Cutter:
        """Lays the windows."""
        return Cutter(self.aim.problem.network, self.aim.problem.spec.channel)

    @cached_property
    def leak(self) -> float:
        """The largest that is accepted."""
        return self.cutter.accepted(self.aim.problem.spec.leak)

    def require_possible(self) -> None:
        """Refuse at once what no gains can do."""
        alpha = self.aim.problem.spec.alpha
        require_rates(self.aim.problem.network.plant, alpha)
        require_bearable(self._network(self.aim.layout.possible, 0.0), alpha)

    def budget(self) -> Budget:
        """The search's time, which grows with the size of the channel's equations."""
        network = self._network(self.aim.layout.local, self.leak)
        step = evaluation_seconds(stored_numbers(network), network.plant.readings.cycle)
        seconds = self.aim.settings.seconds
        return Budget(float(np.clip(10 * step, 60, 600)) if seconds == "auto" else seconds)

    def design(self, ideal: Incumbent, budget: Budget) -> tuple[Design, float]:
        """With the level, or the RMS error, that the search found for it."""
        search = self._affordable(ideal, budget)
        if not (stable := self._stabilised(search, ideal, budget)):
            raise self._unstable(ideal, budget)
        if found := self._tuned(search, stable, budget):
            return found
        raise Failed(
            f"Gains were found that are stable on this channel, but none passed the certificate "
            f"check: their error is too near instability. Lower {self._causes()}."
        )

    def stabilised(self, ideal: Incumbent, budget: Budget) -> Incumbent:
        """Gains near these that are stable on the channel, and not yet tuned for it."""
        if stable := self._stabilised(self._affordable(ideal, budget), ideal, budget):
            return stable
        raise self._unstable(ideal, budget)

    def attempt(self, ideal: Incumbent, budget: Budget) -> Design | None:
        """The `design`, or None without a search for the reason."""
        stable = self._stabilised(search := self._affordable(ideal, budget), ideal, budget)
        found = stable and self._tuned(search, stable, budget)
        return found[0] if found else None

    def _affordable(self, ideal: Incumbent, budget: Budget) -> Search:
        """Over all links if there is time for that, and else over those of `ideal`."""
        search = self._search(self.aim.layout.possible, budget)
        if not (fits(search.network) and search.affords(SEARCH)):
            search = self._search(ideal.pattern, budget)
            require_size(search.network, self.cutter, self.leak)
        return search

    def _tuned(
        self, search: Search, stable: Incumbent, budget: Budget
    ) -> tuple[Design, float] | None:
        log.info("tuning the gains for the channel")
        tuned = search.tuned(stable.L, stable.pattern, budget)
        for gain in [*reversed(tuned[-3:]), *tuned[:1], stable]:
            if (design := self._certified(gain)) is not None:
                return design, gain.level if self.aim.settings.norm == "h2" else design.level
        return None

    def _network(self, pattern: Array, threshold: float) -> Network:
        network = self.cutter.windowed(threshold).with_innovations(*np.nonzero(pattern))
        if self.feedback is None or self.sites is None:
            return network
        return network.with_control(self.sites, self.feedback.F)

    def _search(self, pattern: Array, budget: Budget, network: Network | None = None) -> Search:
        layout = replace(self.aim.layout, possible=pattern)
        network = network or self._network(pattern, self.leak)
        aim = replace(self.aim, layout=layout)
        return Search(aim, self.start, network, budget.seconds, self.feedback)

    def _stabilised(self, search: Search, ideal: Incumbent, budget: Budget) -> Incumbent | None:
        """On the same links if that can be done, and else on all that may be used."""
        possible = search.aim.layout.possible
        more = bool((possible > ideal.pattern).any()) and not self.aim.settings.counted
        with budget.running():
            for pattern in [ideal.pattern, possible][: 1 + more]:
                if (L := search.stabilised(ideal.L, pattern, budget)) is not None:
                    return replace(ideal, L=L, pattern=pattern, level=np.inf)
        return None

    def _certified(self, gain: Incumbent) -> Design | None:
        """With windows wide enough for the leak that is accepted."""
        threshold, spec = self.leak, self.aim.problem.spec
        try:
            while True:
                design = self._design(gain, threshold)
                leak = leak_claim(design, "x", design.state_weights, self.leak)
                if leak is None or leak.gain <= self.leak:
                    break
                if not threshold:
                    return None
                log.info("the leak is %.2g, so the windows are widened", leak.gain)
                threshold /= max(TIGHTER, 1.3 * leak.gain / self.leak)
            input_leak = leak_claim(design, "u", np.ones(len(design.network.plant.inputs)))
            log.info("certifying the level")
            near = gain.level if self.aim.settings.norm == "hinf" and gain.level < np.inf else None
            supply = noise_supply(design, spec.gamma, spec.omega)
            P, level = proved(design, "noise", supply, (1e-3, 1e-2), near)
            if self.feedback:
                design = replace(design, feedback=self.feedback)
                design = replace(design, control_certificate=closed_loop_claim(design))
        except Unproved:
            return None
        claim = Certificate(P, *spec.attenuation(level), leak, input_leak)
        return design if check(design := replace(design, certificate=claim)) else None

    def _design(self, gain: Incumbent, threshold: float) -> Design:
        require_size(network := self._network(gain.pattern, threshold), self.cutter, self.leak)
        return self.aim.problem.on(network).design(*self.aim.gains(self.start, gain), None)

    def _unstable(self, ideal: Incumbent, budget: Budget) -> Failed:
        """The refusal, with how much loss the search can bear."""
        if budget.late:
            return Failed(
                f"The search ran out of time before it had gains that are stable on this channel. "
                f"Raise {METHOD.seconds}, or lower {self._causes()}."
            )
        network, borne = self._network(self.aim.layout.possible, self.leak), 0.0
        schedule, channel = network.plant.readings, network.channel
        for step in (0.5, 0.25, 0.125, 0.0625) if network.random else ():
            plant = replace(
                network.plant, schedule=replace(schedule, dropout=(borne + step) * schedule.dropout)
            )
            milder = replace(
                network,
                partition=replace(network.partition, plant=plant),
                channel=Channel(channel.delay, (borne + step) * channel.loss),
            )
            search = self._search(self.aim.layout.possible, budget, milder)
            borne += step * bool(fits(milder) and self._stabilised(search, ideal, budget))
        found = [f"{CHANNEL.loss(float(f'{borne * channel.loss:.2g}'))}"] * bool(channel.loss)
        found += [f"{borne:.0%} of {PLANT.dropout}"] * bool(schedule.dropout.any())
        bearable = f" It found some at {' and '.join(found)}." if borne else ""
        return Failed(
            f"The search found no gains under which the error decays at α on this channel, in the "
            f"mean square.{bearable} Lower {self._causes()}, or add a sensor."
        )

    def _causes(self) -> str:
        keys = imperfect_keys(self.cutter.network.plant, self.aim.problem.spec)
        return " or ".join([*keys, str(METHOD.alpha)])
