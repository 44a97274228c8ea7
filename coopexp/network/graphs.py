"""Ways to wire the estimators. Each takes a partition, and gives a network."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.names import Lookup
from coopexp.network.links import lacks_edge
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, entries
from coopexp.parameters import GRAPH

log = logging.getLogger(__name__)

MAX_EDGES = 10_000_000


def required(partition: Partition) -> Network:
    """Only the edges that the couplings of the plant require."""
    return Network.with_required(partition, np.zeros((0, 2), dtype=int))


def overlap(partition: Partition) -> Network:
    """The required edges, and both ways between any two holders of one state."""
    holders = np.bincount(partition.state)
    _check_size(int(holders @ (holders - 1)), "overlap")
    source, target, _ = entries(partition.holds @ partition.holds.T)
    return Network.with_required(partition, np.column_stack([source, target]))


def ring(partition: Partition) -> Network:
    """The required edges, and from each estimator to the next, the last to the first."""
    k = np.arange(partition.count)
    return Network.with_required(partition, np.column_stack([k, np.roll(k, -1)]))


def complete(partition: Partition) -> Network:
    """Every edge."""
    count = partition.count
    _check_size(count * (count - 1), "complete")
    return Network.from_edges(partition, np.column_stack(np.divmod(np.arange(count**2), count)))


def explicit(
    partition: Partition,
    edges: Sequence[Sequence[Any]],
    repair: Literal["edge", "hold"] | None = None,
) -> Network:
    """Only the given `[source, target]` pairs of estimator names.

    A missing required edge is an error, unless `repair` says to add the edge or to let the
    receiver hold the state.
    """
    if repair not in (None, "edge", "hold"):
        raise InputError(f"{GRAPH.repair} must be edge, hold or null, not {repair!r}.")
    names, states = partition.names, partition.plant.states
    find = Lookup(names, "estimator", by_index=False)
    pairs = [find.all(edge, GRAPH.edges) for edge in edges]
    for edge, pair in zip(edges, pairs, strict=True):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"{GRAPH.edges}: {edge!r} must be [source, target], two estimators.")
    given = np.array(pairs, dtype=int).reshape(-1, 2)
    # A newly held state has drivers of its own, so holding may take several rounds.
    while repair:
        (k, x), (sensor, read) = partition.drivers(), partition.read_outside()
        k, x = np.r_[k, partition.reader[sensor]], np.r_[x, read]
        missing = lacks_edge(partition.home[x], k, given, partition.count)
        if not missing.any():
            break
        j, k, x = partition.home[x[missing]], k[missing], x[missing]
        if repair == "edge":
            added = np.unique(np.column_stack([j, k]), axis=0)
            given = np.vstack([given, added])
            log.warning("Added the edge %s.", listing(f"{names[a]} → {names[b]}" for a, b in added))
        else:
            k, x = np.unique([k, x], axis=1)
            partition = partition.holding(k, x)
            held = (f"{names[a]} holds {states[b]}" for a, b in zip(k, x, strict=True))
            log.warning("In place of a missing edge, estimator %s.", listing(held))
    return Network.from_edges(partition, given)


def with_required(partition: Partition, edges: Array) -> Network:
    """These edges, by estimator index, and the required ones."""
    return Network.with_required(partition, edges)


def _check_size(edges: int, option: str) -> None:
    if edges > MAX_EDGES:
        raise InputError(
            f"{GRAPH(option)} would have {edges:,} edges; the limit is {MAX_EDGES:,}. "
            f"Use {GRAPH('required')} or {GRAPH('ring')}."
        )
