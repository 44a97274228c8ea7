"""The estimators with their edges, links and extended graph."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, assemble, entries
from coopexp.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class Links:
    """The numbers that travel: estimator `source` sends its estimate of `state` to `target`.

    A link is a *fusion* link if the target holds that state too, and else a *coupling* link.
    """

    source: Array
    target: Array
    state: Array
    fusion: Array

    def __len__(self) -> int:
        return len(self.state)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A partition with its communication graph. `edges` has one (source, target) in each row."""

    partition: Partition
    edges: Array
    links: Links

    @classmethod
    def from_edges(cls, partition: Partition, edges: Array) -> Network:
        """Lay the links along `edges`, which must include every required edge."""
        count = partition.count
        edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
        edges = edges[edges[:, 0] != edges[:, 1]]
        edges = np.column_stack(np.divmod(np.unique(edges @ [count, 1]), count))
        needed = coupling_links(partition)
        if (missing := np.flatnonzero(lacks_edge(needed, edges, count))).size:
            names, states = partition.names, partition.plant.states
            faults = (
                f"{names[needed.source[i]]} → {names[needed.target[i]]} "
                f"({states[needed.state[i]]} drives estimator {names[needed.target[i]]})"
                for i in missing
            )
            raise InputError(
                f"The graph lacks the required edge {listing(faults, missing.size, most=5)}. "
                f"Add it to graph.edges, or let the receiver hold the state. "
                f"graph.repair=edge or graph.repair=hold does either for you."
            )
        shared = partition.holds[edges[:, 0]].multiply(partition.holds[edges[:, 1]])
        edge, state, _ = entries(shared)
        source = np.r_[needed.source, edges[edge, 0]]
        target = np.r_[needed.target, edges[edge, 1]]
        state = np.r_[needed.state, state]
        fusion = np.arange(len(state)) >= len(needed)
        order = np.lexsort((source, state, fusion, target))
        links = Links(source[order], target[order], state[order], fusion[order])
        return cls(partition, edges, links)

    @classmethod
    def isolated(cls, partition: Partition) -> Network:
        """The estimators with no links at all, not even the required ones."""
        none = np.zeros(0, dtype=np.int64)
        return cls(partition, none.reshape(0, 2), Links(none, none, none, none.astype(bool)))

    @property
    def plant(self) -> Plant:
        """The plant that is estimated."""
        return self.partition.plant

    @cached_property
    def source_slot(self) -> Array:
        """For each link, the slot whose estimate it carries."""
        return self.partition.slot(self.links.source, self.links.state)

    @cached_property
    def target_slot(self) -> Array:
        """For each fusion link, the receiver's slot for the same state; −1 for coupling."""
        return self.partition.slot(self.links.target, self.links.state)

    def extended_graph(self) -> Sparse:
        """The graph on slots, with a 1 at [i, j] for each arrow from slot i to slot j."""
        part, fusion = self.partition, self.links.fusion
        row, state, _ = entries(part.S @ self.plant.A)
        coupled = self.receives(part.estimator[row], state)
        tails = np.r_[part.owner_slot[state[coupled]], self.source_slot[fusion]]
        heads = np.r_[row[coupled], self.target_slot[fusion]]
        return assemble(tails, heads, 1.0, (part.size, part.size))

    def out_degrees(self) -> Array:
        """The out-degree q(k, λ) of each slot in the extended graph."""
        return np.diff(self.extended_graph().indptr)

    def receives(self, estimator: Array, state: Array) -> Array:
        """Whether a coupling link brings each state to the estimator beside it."""
        links, n = self.links, self.plant.n
        return np.isin(estimator * n + state, (links.target * n + links.state)[~links.fusion])

    def __repr__(self) -> str:
        counts = f"estimators={self.partition.count}, edges={len(self.edges)}"
        return f"Network({counts}, links={len(self.links)})"


def coupling_links(partition: Partition) -> Links:
    """The links that every graph must carry: from an owner to each estimator its state drives."""
    target, state = partition.drivers()
    source = partition.estimator[partition.owner_slot[state]]
    return Links(source, target, state, np.zeros(len(state), dtype=bool))


def lacks_edge(links: Links, edges: Array, count: int) -> Array:
    """Whether each link runs where there is no edge."""
    return ~np.isin(links.source * count + links.target, edges @ [count, 1])


KINDS = ["coupling", "fusion"]
