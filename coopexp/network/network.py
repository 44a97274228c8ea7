"""The estimators with their edges, links and extended graph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.network.channel import Channel, Windows
from coopexp.network.links import (
    COMMAND,
    CONTROL,
    COUPLING,
    FUSION,
    INNOVATION,
    PARTIAL,
    Links,
    lacks_edge,
    required_links,
)
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, assemble, entries, tidy
from coopexp.parameters import GRAPH
from coopexp.plants.plant import Plant


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A partition with its communication graph. The functions of `graphs` make one.

    `edges` has one (source, target) in each row. `links` has the arrays `source`, `target`, `kind`,
    `state` and `output`, with an entry for each number that travels, and `counts()` by kind.
    A design's network also has the `channel` that it is made for, and its `windows` if it has any.
    With feedback, `actuators` has the estimator that sets each input, or −1 for a known input.
    """

    partition: Partition
    edges: Array
    links: Links
    channel: Channel = field(default_factory=Channel)
    windows: Windows | None = None
    actuators: Array | None = None

    @classmethod
    def from_edges(cls, partition: Partition, edges: Array) -> Network:
        """Lay the links along `edges`, which must include every required edge."""
        count = partition.count
        edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
        edges = edges[edges[:, 0] != edges[:, 1]]
        edges = np.column_stack(np.divmod(np.unique(edges @ [count, 1]), count))
        needed = required_links(partition)
        if len(missing := needed[lacks_edge(needed.source, needed.target, edges, count)]):
            raise InputError(
                f"The graph lacks the required edge "
                f"{listing(_reasons(missing, partition), len(missing), most=5)}. "
                f"Add it to {GRAPH.edges}, or let the receiver hold the state. "
                f"{GRAPH.repair('edge')} or {GRAPH.repair('hold')} does either for you."
            )
        shared = partition.holds[edges[:, 0]].multiply(partition.holds[edges[:, 1]])
        edge, state, _ = entries(shared)
        fusion = Links.of_kind(FUSION, edges[edge, 0], edges[edge, 1], state)
        return cls(partition, edges, Links.joined(needed, fusion))

    @classmethod
    def with_required(cls, partition: Partition, edges: Array) -> Network:
        """These edges, by estimator index, and the required ones."""
        needed = required_links(partition)
        return cls.from_edges(partition, np.r_[np.c_[needed.source, needed.target], edges])

    @classmethod
    def isolated(cls, partition: Partition) -> Network:
        """The estimators with no links at all, not even the required ones."""
        return cls(partition, np.zeros((0, 2), np.int64), Links.of_kind(COUPLING, [], [], []))

    def owned(self) -> Network:
        """Only the owners' copies, on these edges and any that they then require."""
        part = self.partition.owned()
        kept = np.unique(self.partition.home)
        edges = self.edges[np.isin(self.edges, kept).all(axis=1)]
        return Network.with_required(part, np.searchsorted(kept, edges))

    def local(self) -> Network:
        """Without partial and innovation links: each estimator holds what its sensors read."""
        if (self.links.kind < PARTIAL).all():
            return self
        sensor, state = self.partition.read_outside()
        part = self.partition.holding(self.partition.reader[sensor], state)
        return Network.with_required(part, self.edges)

    def with_innovations(self, target: Array, output: Array) -> Network:
        """With each of these sensors' innovations sent to the estimator beside it, and no other.

        Only the edges that then carry a link are kept.
        """
        reader, p = self.partition.reader, len(self.plant.sensors)
        pairs = np.unique(np.asarray(target, np.int64) * p + np.asarray(output, np.int64))
        target, output = np.divmod(pairs, max(p, 1))
        new = Links.of_kind(INNOVATION, reader[output], target, output)
        new, old = new[new.source != new.target], self.links[self.links.kind != INNOVATION]
        edges = np.c_[np.r_[old.source, new.source], np.r_[old.target, new.target]]
        if self.windows:  # Its coupling links do not follow from the plant.
            return replace(self, edges=np.unique(edges, axis=0), links=Links.joined(old, new))
        base = Network.from_edges(self.partition, edges)
        return Network(self.partition, base.edges, Links.joined(base.links, new))

    def with_control(self, actuators: Array, F: Sparse, Bu: Sparse | None = None) -> Network:
        """With the links that the feedback u = −F x̂ needs. This step comes after all others.

        A `Bu` that is cut takes the place of the plant's. What it leaves out is an input leak.
        """
        plant, part, links = self.plant, self.partition, self.links
        j, state, _ = entries(F)
        source, j = np.unique(np.c_[part.home[state], j], axis=0).T
        control = Links.of_kind(CONTROL, source, actuators[j], j)

        # An estimator needs a command that moves what it steps, forecasts or reads.
        coupling = links[links.kind == COUPLING]
        moved = abs(plant.Bu if Bu is None else Bu)
        stepped = assemble(
            coupling.target, coupling.state, bool(self.channel.loss), part.holds.shape
        )
        needs = (part.holds + stepped) @ moved
        for _ in range(self.channel.lag(plant.period) - 1):
            needs += part.holds @ (moved := abs(plant.A) @ moved)
        reads = assemble(part.reader, np.arange(len(part.reader)), 1.0, self.heard.shape)
        target, j, _ = entries(tidy(needs + reads @ abs(plant.D)))
        command = Links.of_kind(COMMAND, actuators[j], target, j)

        new = Links.joined(control, command)
        new = new[(new.source != new.target) & (actuators[new.output] >= 0)]
        links = Links.joined(links[links.kind < CONTROL], new)
        edges = np.unique(np.r_[self.edges, np.c_[links.source, links.target]], axis=0)
        return replace(self, edges=edges, links=links, actuators=actuators)

    @property
    def sites(self) -> Array:
        """For each input, the estimator that sets it; −1 for a known input."""
        return np.full(len(self.plant.inputs), -1) if self.actuators is None else self.actuators

    @property
    def plant(self) -> Plant:
        """The plant that is estimated."""
        return self.partition.plant

    @property
    def ideal(self) -> bool:
        """Whether every message and every reading comes at once, at every sample."""
        return not self.channel and self.plant.schedule is None

    @property
    def random(self) -> bool:
        """Whether packets or readings are lost by chance, so that bounds hold only in the mean."""
        return bool(self.channel.loss or self.plant.readings.dropout.any())

    @cached_property
    def source_slot(self) -> Array:
        """For each link, the slot whose estimate it carries; −1 for a link about a sensor."""
        links = self.links
        return np.where(links.state < 0, -1, self.partition.slot(links.source, links.state))

    @cached_property
    def target_slot(self) -> Array:
        """For each fusion link, the receiver's slot for the same state; −1 for the others."""
        links = self.links
        return np.where(links.fusion, self.partition.slot(links.target, links.state), -1)

    @cached_property
    def heard(self) -> Sparse:
        """One row for each estimator, with a 1 at each sensor for which it may have a gain."""
        part, sent = self.partition, self.links[self.links.kind == INNOVATION]
        p = len(part.reader)
        k, j = np.r_[part.reader, sent.target], np.r_[np.arange(p), sent.output]
        return assemble(k, j, 1.0, (part.count, p))

    def hears(self, estimator: Array, sensor: Array) -> Array:
        """Whether each sensor stands at the estimator beside it, or sends it its innovation."""
        (k, j, _), p = entries(self.heard), self.heard.shape[1]
        return np.isin(estimator * p + sensor, k * p + j)

    def extended_graph(self) -> Sparse:
        """The graph on slots, with a 1 at [i, j] for each arrow from slot i to slot j."""
        part, fusion = self.partition, self.links.fusion
        row, state, _ = entries(part.S @ self.plant.A)
        coupled = self.links.find(COUPLING, part.estimator[row], state) >= 0
        tails = np.r_[part.owner_slot[state[coupled]], self.source_slot[fusion]]
        heads = np.r_[row[coupled], self.target_slot[fusion]]
        return assemble(tails, heads, 1.0, (part.size, part.size))

    def out_degrees(self) -> Array:
        """The out-degree q(k, λ) of each slot in the extended graph."""
        return np.diff(self.extended_graph().indptr)

    def __repr__(self) -> str:
        counts = f"estimators={self.partition.count}, edges={len(self.edges)}"
        return f"Network({counts}, links={len(self.links)})"


def _reasons(links: Links, partition: Partition) -> Iterator[str]:
    names, plant = partition.names, partition.plant
    for j, k, state, _, output in zip(*links.columns, strict=True):
        if output < 0:
            yield f"{names[j]} → {names[k]} ({plant.states[state]} drives estimator {names[k]})"
        else:
            yield f"{names[j]} → {names[k]} ({plant.sensors[output]} reads a state of {names[j]})"
