"""A plant with its estimators and links, as the tables of a run folder."""

from __future__ import annotations

import numpy as np

from coopexp import parquet
from coopexp.errors import Failed, InputError
from coopexp.network.links import (
    CONTROL,
    COUPLING,
    FUSION,
    INNOVATION,
    KINDS,
    PARTIAL,
    Links,
    lacks_edge,
)
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, assemble
from coopexp.parquet import Table
from coopexp.plants.files.stored import read_plant, read_sites, write_plant
from coopexp.storage.channel import with_channel, write_channel
from coopexp.storage.folder import RunFolder


def write_network(network: Network, folder: RunFolder) -> None:
    """Write the plant, the partition, the edges and the links."""
    plant, part, links = network.plant, network.partition, network.links
    path, summary, about_sensor = folder.path, folder.summary, links.kind >= PARTIAL
    beyond_first = plant.period or plant.inputs or plant.operating_point or about_sensor.any()
    summary.format_version = 2 if beyond_first or part.read_outside()[0].size else 1
    started = plant.x0 is not None or plant.P0 is not None
    beyond_second = summary.counting or plant.time_unit or started or plant.Dv.nnz
    acting = plant.actuators is not None or network.actuators is not None
    if beyond_second or acting or network.windows or not network.ideal:
        summary.format_version = 3
    summary.period, summary.per_step = plant.period, plant.per_step
    summary.time_unit = plant.time_unit
    folder.save()  # First, so that no reader takes these tables for what they are not.
    write_channel(network, folder)
    write_plant(plant, part.reader, path, network.actuators)
    parquet.write(
        path, "estimators", estimator=np.arange(part.count), name=parquet.text(part.names)
    )
    slot = np.arange(part.size)
    parquet.write(
        path, "partition", slot=slot, estimator=part.estimator, state=part.state, owner=part.owner
    )
    parquet.write(path, "out_degrees", slot=slot, out_degree=network.out_degrees().astype(np.int64))
    parquet.write(path, "edges", source=network.edges[:, 0], target=network.edges[:, 1])
    columns = {"source": links.source, "target": links.target}
    columns |= {"state": parquet.optional(links.state), "kind": parquet.labels(KINDS, links.kind)}
    if summary.format_version > 1:
        columns["output"] = parquet.optional(links.output)
    parquet.write(path, "links", **columns)


def read_network(folder: RunFolder) -> Network:
    """The stored network. Raises `Failed` if its links are not those that its edges carry."""
    path, summary = folder.path, folder.summary
    plant = read_plant(path, summary.period, summary.per_step, summary.time_unit)
    slots = Table(path, "partition").sorted_by("slot")
    parts = plant.subsystems
    assert parts is not None
    count = len(parts.names)
    estimator, state = slots.column("estimator", int), slots.column("state", int)
    if (np.diff(estimator * plant.n + state) <= 0).any():
        raise slots.damaged("slots must be sorted by estimator and then by state")
    holds = assemble(estimator, state, 1.0, (count, plant.n))
    partition = Partition.from_holdings(
        plant,
        parts.names,
        holds,
        parts.of_sensor,
        parts.of_state,
        partial=summary.format_version > 1,
    )

    table = Table(path, "links")
    ends = ("source", "target")
    sites = read_sites(path, count)
    kind = table.choice("kind", KINDS[:CONTROL] if sites is None else KINDS)
    outputs = np.where(kind < CONTROL, len(plant.sensors), len(plant.inputs))[kind >= PARTIAL]
    stored = Links(
        table.index("source", count),
        table.index("target", count),
        table.index("state", plant.n, where=kind < PARTIAL),
        kind,
        table.index("output", outputs, where=kind >= PARTIAL),
    )
    listed = Table(path, "edges") if (path / "edges.parquet").is_file() else table
    edges = np.column_stack([listed.index(end, count) for end in ends])
    if summary.windows or sites is not None:
        return with_channel(_as_stored(partition, edges, Links.joined(stored), sites), folder)
    return with_channel(_by_edges(partition, edges, Links.joined(stored)), folder)


def _by_edges(partition: Partition, edges: Array, stored: Links) -> Network:
    """Without windows, all links but those of innovations follow from the plant and the edges."""
    if not len(stored) and not len(edges):
        return Network.isolated(partition)
    try:
        network = Network.from_edges(partition, edges)
    except InputError as error:
        raise Failed(f"The stored links do not fit the plant. {error}") from None
    if len(sent := stored[stored.kind == INNOVATION]):
        links = network.with_innovations(sent.target, sent.output).links
        if lacks_edge(sent.source, sent.target, network.edges, partition.count).any():
            raise Failed("An innovation link of links.parquet runs where there is no edge.")
        network = Network(partition, network.edges, links)
    if not np.array_equal(stored.columns, network.links.columns):
        raise Failed("links.parquet does not list exactly the links that the stored edges carry.")
    return network


def _as_stored(partition: Partition, edges: Array, links: Links, sites: Array | None) -> Network:
    """With windows or feedback, any links will do whose senders have what they send.

    What a missing one does to the error is for the certificate check to find.
    """
    source, target, state, kind, output = links.columns
    sent, held = (partition.slot(end, np.maximum(state, 0)) >= 0 for end in (source, target))
    # Where the sensor or the actuator stands that a link is about.
    places = np.r_[partition.reader, [] if sites is None else sites, -1]
    place = places[output + (kind >= CONTROL) * len(partition.reader)]
    possible = np.select(
        [kind == COUPLING, kind == FUSION, (kind == PARTIAL) | (kind == CONTROL)],
        [(source == partition.home[state]) & ~held, sent & held, target == place],
        source == place,
    )
    if not possible.all() or np.unique(links.columns, axis=1).shape[1] < len(links):
        raise Failed("A link of links.parquet stands twice, or does not fit the estimators.")
    if ((source == target) | lacks_edge(source, target, edges, partition.count)).any():
        raise Failed("A link of links.parquet runs where there is no edge.")
    return Network(partition, edges, links, actuators=sites)
