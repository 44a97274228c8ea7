"""Trajectories as the tables of a run folder."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopexp import parquet
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array
from coopexp.parquet import Table
from coopexp.plants.plant import Plant
from coopexp.simulation.result import Response, Simulation
from coopexp.storage.folder import RunFolder

ROWS_PER_PIECE = 500_000
LOOPS, SIGNALS = ["design", "open", "central", "deployed"], ["x", "u"]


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

    parquet.write_pieces(path, name, pieces())


def write_simulation(simulation: Simulation, partition: Partition, path: Path) -> None:
    """Write the trajectories, the error norm and each estimator's error energy."""
    write_trajectories(simulation, partition, path, "trajectories")
    envelope = {} if simulation.envelope is None else {"envelope": simulation.envelope}
    parquet.write(path, "error_norm", time=simulation.times, norm=simulation.error_norm, **envelope)
    parquet.write(
        path, "energy", estimator=np.arange(partition.count), error_energy=simulation.energies
    )
    if simulation.u is not None:
        write_loops({"design": simulation.response, **simulation.beside}, path)


def write_loops(loops: Mapping[str, Response], path: Path) -> None:
    """Write a row for each loop, time, and state or input."""
    pieces = (
        {
            "loop": parquet.labels([name], np.zeros(values.size)),
            "time": np.repeat(loop.times, values.shape[1]),
            "signal": parquet.labels([signal], np.zeros(values.size)),
            "index": np.tile(np.arange(values.shape[1]), len(values)),
            "value": values.ravel(),
        }
        for name, loop in loops.items()
        for signal, values in zip(SIGNALS, (loop.x, loop.u), strict=True)
    )
    parquet.write_pieces(path, "closed_loop", pieces)


def read_loops(folder: RunFolder, plant: Plant) -> dict[str, Response]:
    """The stored loops, by name."""
    table, width = Table(folder.path, "closed_loop"), plant.n + len(plant.inputs)
    loop, time = table.choice("loop", LOOPS), table.column("time", float)
    place = table.column("index", int) + plant.n * table.choice("signal", SIGNALS)
    order, value, loops = np.lexsort((place, time)), table.column("value", float), {}
    for k in np.union1d(loop, [0]):
        rows = order[loop[order] == k]
        times = np.unique(time[rows])
        if not (len(rows) and np.array_equal(place[rows], np.tile(np.arange(width), len(times)))):
            raise table.damaged("each loop must have one row for each time, state and input")
        loops[LOOPS[k]] = Response(times, *np.hsplit(value[rows].reshape(-1, width), [plant.n]))
    return loops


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
    expected = bool(folder.summary.channel.get("loss") or partition.plant.readings.dropout.any())
    x = true[:, partition.owner_slot]
    found = Simulation(times, x, error, energies, bound, envelope, expected)
    if not folder.summary.feedback:
        return found
    loops, stated = read_loops(folder, partition.plant), folder.summary.metrics
    return replace(
        found,
        u=loops["design"].u,
        cost=stated.get("control_energy", np.inf),
        saturation=stated.get("control_saturation"),
        cost_bound=stated.get("control_energy_bound"),
        beside={name: loops[name] for name in ("open", "central") if name in loops},
    )


def read_error_norm(folder: RunFolder, name: str) -> tuple[Array, Array]:
    """The times of a table of trajectories, and ‖ε‖ at each."""
    table = Table(folder.path, name)
    times, row = np.unique(table.column("time", float), return_inverse=True)
    return times, np.sqrt(np.bincount(row, table.column("error", float) ** 2))
