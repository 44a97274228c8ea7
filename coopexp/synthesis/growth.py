"""The graph and the partition as design variables: grow the network where that pays most."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign, listing
from coopexp.network.network import Network
from coopexp.notices import silenced
from coopexp.numerics.arrays import Array, entries
from coopexp.parameters import GROWTH, PARTITION
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.diagnosis.size import oversized
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

MAX_MOVES = 400
WORTHWHILE = 0.999  # A move must bring the level below this share.


@dataclass(frozen=True)
class Move:
    """One estimator holds more `states`, and `edges` are added."""

    estimator: int
    states: tuple[int, ...]
    edges: tuple[tuple[int, int], ...]

    def applied(self, network: Network) -> Network:
        """The network after this move, with any edge that it makes required."""
        part = network.partition.holding(np.array(self.estimator), np.array(self.states, int))
        return Network.with_required(
            part, np.r_[network.edges, np.array(self.edges, int).reshape(-1, 2)]
        )

    def describe(self, network: Network) -> str:
        """The move in words."""
        names, states = network.partition.names, network.plant.states
        held = f"{names[self.estimator]} holds {listing(states[x] for x in self.states)}"
        edges = [f"edge {names[j]} → {names[k]}" for j, k in self.edges]
        return ", ".join([held] * bool(self.states) + edges)


def best_move(
    network: Network, spec: Spec, method: Callable[[Network, Spec], Design]
) -> Move | None:
    """The move after which `method` has the least level; None if none lowers it."""
    spec = replace(spec, gain_limit=spec.kappa)  # Modest gains would cost every move alike.
    moves = list(dict.fromkeys(_moves(network)))
    if len(moves) > MAX_MOVES:
        raise InputError(
            f"{GROWTH.steps} would try {len(moves):,} designs in a step; the limit is {MAX_MOVES}. "
            f"Use fewer estimators, or sweep {PARTITION('overlap')} over {PARTITION.depth}."
        )

    def level(candidate: Network) -> float:
        with contextlib.suppress(NoDesign), silenced(), unadvised():
            return (
                np.inf if oversized(candidate, spec) else spec.objective_of(method(candidate, spec))
            )
        return np.inf

    best, least = None, level(network)
    for k, move in enumerate(moves):
        log.info("trying move %d of %d", k + 1, len(moves))
        if (found := level(move.applied(network))) < WORTHWHILE * least:
            best, least = move, found
    return best


def _moves(network: Network) -> Iterator[Move]:
    """The cheapest first, so that they win a tie."""
    part, present = network.partition, set(map(tuple, network.edges.tolist()))
    home = part.home

    def new(*edges: tuple[int, int]) -> tuple[tuple[int, int], ...]:
        return tuple(edge for edge in edges if edge not in present)

    def lacking(k: int, states: Array) -> tuple[int, ...]:
        return tuple(states[part.slot(np.full(len(states), k), states) < 0].tolist())

    for j, k in np.column_stack(entries(part.holds @ part.holds.T)[:2]).tolist():
        if j != k and new((j, k)):
            yield Move(k, (), ((j, k),))
    drivers = np.column_stack(part.drivers()).tolist()
    for k, x in drivers:
        yield Move(k, (x,), ())
    for k, x in drivers:
        yield Move(k, (x,), new((k, int(home[x]))))
    # One state alone often brings nothing, where all of a neighbour's do.
    for j, k in sorted(present | {edge[::-1] for edge in present}):
        if states := lacking(k, np.flatnonzero(home == j)):
            yield Move(k, states, new((j, k), (k, j)))
