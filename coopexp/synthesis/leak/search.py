"""A method's design on the narrowest windows whose certified leak is accepted.

State j is in an estimator's window if the norm of √P_ii A_ij / √W_jj over its rows i is above one
threshold.

The leak depends on the gains, and those hardly depend on the windows. So the method runs once, on
windows that are guessed. With its gains, bisection finds the threshold, and the certificate is
carried over to the new windows. Only if that fails does the method run again.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.unseen import unseen_modes
from coopexp.analysis.weight import state_weights, weight_matrix
from coopexp.errors import NoDesign, listing
from coopexp.network.channel import Channel
from coopexp.network.links import COUPLING, lacks_edge
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Sparse
from coopexp.parameters import METHOD
from coopexp.plants.plant import Plant
from coopexp.synthesis.diagnosis.obstacles import require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.leak.model import modelled, on_model, on_plant
from coopexp.synthesis.leak.proof import Leakage
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.windows import AUTO_LEAK, Cutter

log = logging.getLogger(__name__)

Method: TypeAlias = Callable[[Network, Spec], Design]
Carry: TypeAlias = Callable[[Design, Spec], Design | None]

ATTEMPTS = 6  # Each with wider windows, before the exact model is taken.
ROOM = 0.97  # Of the leak that is accepted: a proof is a little above the estimate.
WORTHWHILE = 0.9  # The share of the links below which the method is run again.
MULTIPLIED = 2  # The factor in links from which an exact model gets a notice.


def stretched(design: Design, spec: Spec) -> Design | None:
    """The design, if its P proves about the same level on its new windows."""
    from coopexp.synthesis.lmi.search import accept

    design, verdict = accept(design, spec)
    return design if verdict else None


def with_leak(network: Network, spec: Spec, method: Method, carry: Carry = stretched) -> Design:
    """What `method` designs, with as few coupling links as the specification's leak allows.

    `carry` certifies a design again whose windows have changed a little.
    """
    if not _applies(network.plant, spec):
        return method(network, spec)
    search = Search(network.partition, spec)
    if search.leak and (design := search.fewest(network, method, carry)):
        _note_new_edges(network, design.network)
        return design
    exact = on_plant(on_model(network, network.plant.A), network.plant)
    search.note_exact()
    return method(exact if network.windows else network, spec)


def wired(partition: Partition, spec: Spec, graph: Callable[[Partition], Network]) -> Network:
    """The network that `graph` lays for the first windows of a search, and not for the exact A."""
    if _applies(partition.plant, spec) and (search := Search(partition, spec)).leak:
        return on_plant(graph(modelled(partition, search.first)), partition.plant)
    return graph(partition)


def _applies(plant: Plant, spec: Spec) -> bool:
    """A design for a channel lays windows of its own, which also allow for forecasts."""
    return bool(plant.period) and not (spec.channel or plant.schedule)


@dataclass(frozen=True, eq=False)
class Search:
    """For a discrete plant with perfect links."""

    partition: Partition
    spec: Spec

    @cached_property
    def cutter(self) -> Cutter:
        """For the owners alone, so that every copy of a state steps by the same row."""
        part = self.partition
        root = np.sqrt(state_weights(part, weight_matrix(part, self.spec.weight)))
        return Cutter(Network.isolated(part.owned()), Channel(), (root, 1 / root))

    @cached_property
    def leak(self) -> float:
        """The largest that is accepted."""
        return self.cutter.accepted(self.spec.leak)

    @cached_property
    def first(self) -> Sparse:
        """The model for a guessed threshold, with the couplings through which a mode is seen."""
        plant, threshold = self.partition.plant, self.cutter.guess(self.leak)
        for _ in range(ATTEMPTS):
            A = self.cutter.model(threshold)
            if not unseen_modes(A, plant.C, self.spec.alpha / 2, plant.time):
                return A
            threshold /= 100
        return plant.A

    def fewest(self, network: Network, method: Method, carry: Carry) -> Design | None:
        """None if only the exact model will do."""
        plant, aim = network.plant, ROOM * self.leak
        require_detectable(plant, self.spec.alpha)
        solved = method(on_model(network, self.first), self.spec)
        for _ in range(ATTEMPTS):
            A, holds = self._narrowest(solved, aim)
            design = solved
            if (A != solved.network.plant.A).nnz:
                moved = replace(solved, network=on_model(solved.network, A))
                slight = _couplings(moved.network) > WORTHWHILE * _couplings(solved.network)
                if carried := carry(moved, self.spec):
                    design = carried
                elif not (holds and slight):
                    design = solved = self._again(on_model(network, A), method) or solved
            design = replace(design, network=on_plant(design.network, plant))
            if not design.network.windows:
                return design
            proved = Leakage(design).certified()
            if proved and proved.leak <= self.leak:
                return proved
            log.info("the leak is too large, so the windows are widened")
            left_out = plant.A - design.network.windows.A
            aim = min(aim, Leakage(solved).estimate(left_out))
            aim *= ROOM * self.leak / proved.leak if proved else 0.1
        log.warning(f"No windows were found with a certified leak of {self.leak:g} or less.")
        return None

    def note_exact(self) -> None:
        """Say so, if the exact model takes many more links than one with a leak would."""
        cutter = self.cutter
        exact, few = cutter.links(0.0), cutter.links(cutter.guess(self.leak or AUTO_LEAK))
        if self.leak or exact <= MULTIPLIED * few or not few:
            return
        if self.spec.leak == 0 and cutter.accepted("auto"):
            log.warning(
                f"The exact discrete model needs {exact:,} coupling links. About {few:,} do with "
                f"{METHOD.leak('auto')}, at a certified leak of {AUTO_LEAK:g} or less."
            )
        elif self.spec.leak != 0:
            log.warning(
                f"The model is kept exact, with {exact:,} coupling links: the plant has modes that "
                f"do not decay, through which a leak would grow without bound."
            )

    def _narrowest(self, design: Design, aim: float) -> tuple[Sparse, bool]:
        """The model whose leak these gains keep under `aim`, and whether their own model's is."""
        A, leakage = self.partition.plant.A, Leakage(design)
        cutter = self.cutter.scaled(leakage.harm, design.state_weights**-0.5)
        thresholds = cutter.thresholds
        low, high = 0, len(thresholds)
        while high - low > 1:
            middle = (low + high) // 2
            fits = leakage.estimate(A - cutter.model(thresholds[middle])) <= aim
            low, high = (middle, high) if fits else (low, middle)
        holds = leakage.estimate(A - design.network.plant.A) <= aim
        return cutter.model(thresholds[low]), holds

    def _again(self, network: Network, method: Method) -> Design | None:
        log.info("designing again, with %d coupling links", _couplings(network))
        try:
            with unadvised():
                return method(network, self.spec)
        except NoDesign:
            return None


def _couplings(network: Network) -> int:
    return int(np.sum(network.links.kind == COUPLING))


def _note_new_edges(given: Network, found: Network) -> None:
    """The windows may have become wider than those that the graph was laid for."""
    if given.partition.size != found.partition.size:  # The method has said what it changed.
        return
    links, names = found.links[found.links.kind == COUPLING], found.partition.names
    new = links[lacks_edge(links.source, links.target, given.edges, len(names))]
    if len(edges := np.unique(np.c_[new.source, new.target], axis=0)):
        named = listing((f"{names[j]} → {names[k]}" for j, k in edges), len(edges))
        log.warning(f"To keep within {METHOD.leak}, the design adds the edge {named}.")
