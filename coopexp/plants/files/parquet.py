"""A plant as the tables of a run folder."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from coopexp import tables
from coopexp.numerics.arrays import assemble, entries
from coopexp.plants.matrices import MAX_STATES
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import Subsystems
from coopexp.tables import Table

MATRICES = ["A", "B", "C"]


def write_plant(plant: Plant, folder: Path) -> None:
    """Write all but the sensors, whose table also says who reads them."""
    parts = [entries(M) for M in (plant.A, plant.B, plant.C)]
    which = np.repeat(np.arange(3), [len(part[0]) for part in parts])
    row, col, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    tables.write(
        folder, "plant", matrix=tables.labels(MATRICES, which), row=row, col=col, value=value
    )
    tables.write(folder, "states", state=np.arange(plant.n), name=tables.text(plant.states))
    # A disturbance that enters nowhere has no entry in B, but it does draw random numbers.
    tables.write(folder, "disturbances", disturbance=np.arange(plant.B.shape[1]))


def read_plant(folder: Path) -> Plant:
    """The plant of a run. Its subsystems are that run's estimators, with the states they own."""
    table = Table(folder, "plant")
    states = Table(folder, "states").sorted_by("state")
    sensors = Table(folder, "sensors").sorted_by("output")
    n, p, which = len(states), len(sensors), table.choice("matrix", MATRICES)
    m = int(table.index("col", MAX_STATES)[which == 1].max(initial=-1)) + 1
    if (folder / "disturbances.parquet").is_file():
        m = max(m, len(Table(folder, "disturbances")))
    shapes = np.array([(n, n), (n, m), (p, n)])
    row, col = table.index("row", shapes[which, 0]), table.index("col", shapes[which, 1])
    value = table.column("value", float)
    A, B, C = (
        assemble(row[which == k], col[which == k], value[which == k], tuple(shapes[k]))
        for k in range(3)
    )

    slots = Table(folder, "partition")
    estimator, owner = slots.index("estimator", len(slots)), slots.column("owner", bool)
    owned = slots.index("state", n)[owner]
    if not np.array_equal(np.sort(owned), np.arange(n)):
        raise slots.damaged("every state must have one owner")
    names = [str(k + 1) for k in range(estimator.max() + 1)]
    if (folder / "estimators.parquet").is_file():
        listed = Table(folder, "estimators").sorted_by("estimator")
        names = list(listed.column("name", str))
        slots.index("estimator", len(names))
    home, reader = estimator[owner][np.argsort(owned)], sensors.index("estimator", len(names))
    return Plant.from_matrices(
        A,
        B,
        C,
        noise=sensors.column("noise", float),
        states=states.column("name", str),
        sensors=sensors.column("name", str),
        subsystems=Subsystems(tuple(names), home, reader),
    )
