"""A plant with its estimators and links, as the tables of a run folder."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from coopexp import tables
from coopexp.errors import Failed, InputError
from coopexp.network.network import KINDS, Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, assemble
from coopexp.plants.files.parquet import read_plant, write_plant
from coopexp.tables import Table


def write_network(network: Network, path: Path) -> None:
    """Write the plant, the partition, the edges and the links."""
    plant, part, links = network.plant, network.partition, network.links
    write_plant(plant, path)
    outputs, names = np.arange(len(plant.sensors)), tables.text(plant.sensors)
    tables.write(
        path, "sensors", output=outputs, name=names, estimator=part.reader, noise=plant.noise
    )
    tables.write(path, "estimators", estimator=np.arange(part.count), name=tables.text(part.names))
    slot = np.arange(part.size)
    tables.write(
        path, "partition", slot=slot, estimator=part.estimator, state=part.state, owner=part.owner
    )
    tables.write(path, "out_degrees", slot=slot, out_degree=network.out_degrees().astype(np.int64))
    tables.write(path, "edges", source=network.edges[:, 0], target=network.edges[:, 1])
    kind = tables.labels(KINDS, links.fusion)
    tables.write(
        path, "links", source=links.source, target=links.target, state=links.state, kind=kind
    )


def read_network(path: Path) -> Network:
    """The stored network. Raises `Failed` if its links are not those that its edges carry."""
    plant, slots = read_plant(path), Table(path, "partition").sorted_by("slot")
    parts = plant.subsystems
    assert parts is not None
    count = len(parts.names)
    estimator, state = slots.column("estimator", int), slots.column("state", int)
    if (np.diff(estimator * plant.n + state) <= 0).any():
        raise slots.damaged("slots must be sorted by estimator and then by state")
    holds = assemble(estimator, state, 1.0, (count, plant.n))
    partition = Partition.from_holdings(plant, parts.names, holds, parts.of_sensor, parts.of_state)

    table = Table(path, "links")
    ends = ("source", "target")
    stored = [*(table.index(end, count) for end in ends), table.index("state", plant.n)]
    stored.append(table.choice("kind", KINDS))
    edges = Table(path, "edges") if (path / "edges.parquet").is_file() else table
    if not len(table) and not len(edges):
        return Network.isolated(partition)
    try:
        network = Network.from_edges(
            partition, np.column_stack([edges.index(e, count) for e in ends])
        )
    except InputError as error:
        raise Failed(f"The stored links do not fit the plant. {error}") from None
    links = network.links
    carried = [links.source, links.target, links.state, links.fusion]
    if not np.array_equal(_in_order(stored), _in_order(carried)):
        raise Failed("links.parquet does not list exactly the links that the stored edges carry.")
    return network


def _in_order(columns: list[Array]) -> Array:
    return np.array(columns)[:, np.lexsort(columns)]
