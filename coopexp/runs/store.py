"""Networks, designs and simulations as the tables of a run folder, format 1."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coopexp import tables
from coopexp.analysis.design import Certificate, Design
from coopexp.arrays import Array, assemble, entries
from coopexp.errors import Failed, InputError, is_number
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.plants.parquet import read_plant, write_plant
from coopexp.runs.folder import RunFolder
from coopexp.simulation import Simulation
from coopexp.tables import Table

KINDS = ["coupling", "fusion"]
ROWS_PER_PIECE = 500_000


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


def write_design(design: Design, path: Path) -> None:
    """Write the gains, and the certificate with its weight."""
    part = design.network.partition
    (i, j, L), (k, m, K) = entries(design.L), entries(design.K)
    slot = np.r_[i, k]
    tables.write(
        path,
        "gains",
        estimator=part.estimator[slot],
        matrix=tables.labels(["L", "K"], np.arange(len(slot)) >= len(i)),
        row=part.state[slot],
        col=np.r_[j, part.state[m]],
        value=np.r_[L, K],
    )
    P = entries(design.certificate.P if design.certificate else design.W[:0])
    row, col, value = (np.r_[a, b] for a, b in zip(P, entries(design.W), strict=True))
    matrix = tables.labels(["P", "W"], np.arange(len(row)) >= len(P[0]))
    tables.write(path, "certificate", matrix=matrix, row=row, col=col, value=value)
    if design.history:
        series = [(name, k, x) for name, xs in design.history.items() for k, x in enumerate(xs)]
        names, steps, values = zip(*series, strict=True) if series else ((), (), ())
        tables.write(
            path,
            "history",
            series=tables.text(names),
            step=np.array(steps, int),
            value=np.array(values, float),
        )


def read_design(folder: RunFolder, network: Network | None = None) -> Design:
    """The stored design, not yet checked. Raises `Failed` if a gain uses what it cannot see."""
    summary, gains = folder.summary, Table(folder.path, "gains")
    network = network or read_network(folder.path)
    part, n, p = network.partition, network.plant.n, len(network.plant.sensors)
    square = (part.size, part.size)

    is_K, estimator = gains.choice("matrix", ["L", "K"]) == 1, gains.index("estimator", part.count)
    col, value = gains.index("col", np.where(is_K, n, p)), gains.column("value", float)
    row, fused = part.slot(estimator, gains.index("row", n)), part.slot(estimator[is_K], col[is_K])
    if (row < 0).any() or (fused < 0).any() or (part.reader[col[~is_K]] != estimator[~is_K]).any():
        raise Failed("A stored gain uses a state or a sensor that its estimator does not have.")
    L = assemble(row[~is_K], col[~is_K], value[~is_K], (part.size, p))
    K = assemble(row[is_K], fused, value[is_K], square)

    table = Table(folder.path, "certificate")
    is_W = table.choice("matrix", ["P", "W"]) == 1
    columns = (
        table.index("row", part.size),
        table.index("col", part.size),
        table.column("value", float),
    )
    P, W = (assemble(columns[0][x], columns[1][x], columns[2][x], square) for x in (~is_W, is_W))
    claim: list[Any] = [summary.metrics.get(key) for key in ("gamma", "omega")]
    claimed = claim != [None, None]
    numbers: list[Any] = [summary.alpha, *summary.reference, *(claim if claimed else [])]
    if len(summary.reference) != 2 or not all(map(is_number, numbers)):
        raise InputError(f"{folder.path / 'summary.json'} is damaged: α, γ and ω must be numbers.")
    history = {}
    if folder.has("history"):
        steps = Table(folder.path, "history")
        series, values = steps.column("series", str), steps.column("value", float)
        history = {name: values[series == name].tolist() for name in dict.fromkeys(series)}
    certificate = Certificate(P, *claim) if claimed else None
    reference = (numbers[1], numbers[2])
    return Design(network, L, K, W, numbers[0], reference, certificate, history, summary.tuning)


def load_design(run: str | Path) -> Design:
    """The design that a run folder holds. Pass it to `check` to repeat its certificate check."""
    return read_design(RunFolder.open(run))


def write_trajectories(simulation: Simulation, partition: Partition, path: Path, name: str) -> None:
    """Write a row for each time and slot, in pieces."""

    def pieces() -> Iterator[dict[str, Array]]:
        rows = max(ROWS_PER_PIECE // partition.size, 1)
        for start in range(0, len(simulation.times), rows):
            piece = slice(start, start + rows)
            times, error = simulation.times[piece], simulation.error[piece].ravel()
            true = simulation.x[piece, partition.state].ravel()
            with np.errstate(invalid="ignore"):
                estimate = true - error
            yield {
                "time": np.repeat(times, partition.size),
                "estimator": np.tile(partition.estimator, len(times)),
                "state": np.tile(partition.state, len(times)),
                "true": true,
                "estimate": estimate,
                "error": error,
            }

    tables.write_pieces(path, name, pieces())


def write_simulation(simulation: Simulation, partition: Partition, path: Path) -> None:
    """Write the trajectories, the error norm and each estimator's error energy."""
    write_trajectories(simulation, partition, path, "trajectories")
    envelope = {} if simulation.envelope is None else {"envelope": simulation.envelope}
    tables.write(path, "error_norm", time=simulation.times, norm=simulation.error_norm, **envelope)
    tables.write(
        path, "energy", estimator=np.arange(partition.count), error_energy=simulation.energies
    )


def read_simulation(folder: RunFolder, partition: Partition) -> Simulation:
    """The stored simulation."""
    table, norms = Table(folder.path, "trajectories"), Table(folder.path, "error_norm")
    times = norms.column("time", float)
    slot = partition.slot(table.index("estimator", partition.count), table.column("state", int))
    order = np.lexsort((slot, table.column("time", float)))
    if not np.array_equal(slot[order], np.tile(np.arange(partition.size), len(times))):
        raise table.damaged("it must have one row for each time and slot")
    true, error = (table.column(c, float)[order].reshape(len(times), -1) for c in ("true", "error"))
    energies = Table(folder.path, "energy").sorted_by("estimator").column("error_energy", float)
    envelope = norms.column("envelope", float) if "envelope" in norms.table.column_names else None
    bound = folder.summary.metrics.get("energy_bound")
    return Simulation(times, true[:, partition.owner_slot], error, energies, bound, envelope)


def read_error_norm(folder: RunFolder, name: str) -> tuple[Array, Array]:
    """The times of a table of trajectories, and ‖ε‖ at each."""
    table = Table(folder.path, name)
    times, row = np.unique(table.column("time", float), return_inverse=True)
    return times, np.sqrt(np.bincount(row, table.column("error", float) ** 2))


def _in_order(columns: list[Array]) -> Array:
    return np.array(columns)[:, np.lexsort(columns)]
