"""A controller's problem, and the design that given gains make of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.bounds import Central
from coopexp.analysis.closed_loop import control_rms
from coopexp.analysis.design import Design
from coopexp.analysis.lqg import Regulator, best_gain, lqg
from coopexp.analysis.unseen import Mode, unseen_modes
from coopexp.errors import Failed, Infeasible, listing
from coopexp.estimator.feedback import Feedback
from coopexp.network.links import CONTROL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, tidy
from coopexp.numerics.gains.budget import Budget
from coopexp.parameters import METHOD
from coopexp.synthesis.diagnosis.decay import USUAL, for_variance
from coopexp.synthesis.diagnosis.obstacles import pole_text, require_detectable
from coopexp.synthesis.feedback.request import sites
from coopexp.synthesis.feedback.search import Gains, Search, Side, layout_of
from coopexp.synthesis.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    """`problem` has the owners' copies alone, and `law` has no gains yet."""

    problem: Problem
    law: Feedback

    @cached_property
    def sites(self) -> Array:
        """The estimator of each input, or −1."""
        return sites(self.problem.network.partition, self.law)

    @cached_property
    def regulator(self) -> Regulator:
        """The problem of state feedback."""
        return Regulator.of(self.problem.network.plant, self.law)

    @cached_property
    def filter(self) -> Central:
        """The problem of estimation, in which an error weighs what it costs under LQR."""
        central = Central.of(self.problem.network, self.problem.W)
        gain = best_gain(self.regulator.dual, self.problem.spec.alpha)
        W = None if gain is None else self.regulator.error_weight(gain)
        return replace(central, W=W) if W is not None and W.any() else central

    def at_automatic_alpha(self) -> Task:
        """At α = 0.01, unless LQG, or a controller that is nearly as good, decays more slowly."""
        plant, alpha = self.problem.network.plant, USUAL
        unseen = [] if self.law.full_state else unseen_modes(plant.A, plant.C, alpha, plant.time)
        for mode in (*self._unreached(alpha), *unseen):
            if mode.pole.real >= 0:  # No α will do, which `require_possible` explains.
                return self
            alpha = min(alpha, -mode.pole.real)
        alpha = for_variance(self.regulator.dual, alpha)
        if not self.law.full_state:
            beside = self.regulator.dual.rms_error() or 0.0
            alpha = for_variance(self._at(alpha).filter, alpha, beside)
        return self._at(alpha)

    def require_possible(self) -> None:
        """Raise `Infeasible` if no actuator reaches a slow mode, or no sensor sees one."""
        plant, alpha = self.problem.network.plant, self.problem.spec.alpha
        if modes := self._unreached(alpha / 2):
            pole, states = modes[0].pole, self.regulator.moving[modes[0].states]
            names = listing(plant.states[x] for x in states)
            where = f"the mode at {pole_text(plant.time.eigenvalue(pole))}, in {names}"
            if pole.real >= 0:
                raise Infeasible(
                    f"The plant is not stabilisable: no actuator reaches {where}, and that mode "
                    f"does not decay. Add an actuator that drives one of those states."
                )
            raise Infeasible(
                f"No actuator reaches {where}. It decays at its own rate, so the largest possible "
                f"α is {-2 * pole.real:.6g}. Set {METHOD.alpha} below that (it is {alpha:g}), or "
                f"add an actuator."
            )
        if not self.law.full_state:
            require_detectable(plant, alpha)

    def search(self, within: float, budget: Budget) -> Search:
        """The search for links with perfect messages."""
        part, alpha = self.problem.network.partition, self.problem.spec.alpha
        regulator, estimation = self.regulator, None
        # An actuator whose bias is held elsewhere needs that link in any case.
        needed = part.holds @ regulator.cancelling[regulator.acting].T != 0
        layout = layout_of(part, regulator.moving, self.sites[regulator.acting], needed)
        control = Side.of(regulator.dual, layout, alpha, "out of reach. Add an actuator")
        if not self.law.full_state:
            layout = layout_of(part, np.arange(part.plant.n), part.reader)
            estimation = Side.of(self.filter, layout, alpha, "unseen. Add a sensor")
        central = lqg(part.plant, self.law, alpha)
        if (least := control_rms(central) if central else None) is None:
            raise Failed("The central controller is too ill-conditioned to be computed.")
        return Search(regulator, control, estimation, alpha, least, within, budget)

    def design(self, search: Search, gains: Gains, network: Network | None = None) -> Design:
        """These gains with their links, on a `network` with windows or on the problem's."""
        network, part = network or self.problem.network, self.problem.network.partition
        L = np.zeros(part.plant.C.T.shape)
        if search.estimation and gains.estimation:
            L = search.estimation.gain(gains.estimation)
            network = network.with_innovations(*np.nonzero(gains.estimation.pattern))
        law = replace(self.law, F=gains.F)
        network = network.with_control(self.sites, law.F)
        if law.full_state and not network.channel.delay:  # Nothing is predicted, or forecast.
            links = network.links[network.links.kind == CONTROL]
            edges = np.unique(np.c_[links.source, links.target], axis=0)
            network = replace(network, edges=edges, links=links, windows=None)
        K = sp.csr_array((part.size, part.size))
        return replace(self.problem.on(network).design(tidy(L[part.state]), K, None), feedback=law)

    def _at(self, alpha: float) -> Task:
        spec = replace(self.problem.spec, alpha=alpha)
        return Task(replace(self.problem, spec=spec), self.law)

    def _unreached(self, rate: float) -> list[Mode]:
        dual = self.regulator.dual
        return unseen_modes(tidy(dual.A), tidy(dual.C), rate, dual.time)
