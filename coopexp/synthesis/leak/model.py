"""Between the plant and its *model*, the plant with A cut to the windows.

To a method the model is a plant like any other, whose required links are the windows. A design for
it has the same level on the plant itself, since what was cut only adds the input x to the error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopexp.network.channel import Windows
from coopexp.network.links import COUPLING, INNOVATION, Links, lacks_edge
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Sparse
from coopexp.plants.plant import Plant


def modelled(partition: Partition, A: Sparse) -> Partition:
    """The same estimators, on the plant with this A."""
    return replace(partition, plant=replace(partition.plant, A=A))


def on_model(network: Network, A: Sparse) -> Network:
    """With the coupling links that this A requires. Edges that only carried others are dropped."""
    links, edges, count = network.links, network.edges, network.partition.count
    ends = np.c_[links.source, links.target]
    idle = edges[lacks_edge(edges[:, 0], edges[:, 1], ends, count)]
    kept = np.r_[idle, ends[links.kind != COUPLING]]
    base = Network.with_required(modelled(network.partition, A), kept)
    return replace(base, links=Links.joined(base.links, links[links.kind == INNOVATION]))


def on_plant(network: Network, plant: Plant) -> Network:
    """A model's network, on the plant that the model stands for."""
    model = network.plant.A
    windows = Windows(model) if (model != plant.A).nnz else None
    return replace(network, partition=replace(network.partition, plant=plant), windows=windows)
