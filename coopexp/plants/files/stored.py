"""A plant as the tables of a run folder."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from coopexp import parquet
from coopexp.errors import InputError, is_number
from coopexp.names import named
from coopexp.numerics.arrays import Array, Sparse, assemble, entries
from coopexp.numerics.limits import MAX_STATES
from coopexp.parameters import PLANT
from coopexp.parquet import Table
from coopexp.plants.plant import Plant
from coopexp.plants.schedule import Schedule
from coopexp.plants.subsystems import Subsystems

MATRICES = ["A", "B", "C", "Bu", "D", "Dv"]
POINT = "operating_point"


def write_plant(plant: Plant, reader: Array, folder: Path, sites: Array | None = None) -> None:
    """Write all but the timing, which is in the summary.

    `reader` is each sensor's estimator, and under feedback `sites` each input's.
    """
    parts = [entries(getattr(plant, name)) for name in MATRICES]
    which = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    row, col, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    parquet.write(
        folder, "plant", matrix=parquet.labels(MATRICES, which), row=row, col=col, value=value
    )
    x, u, y = ({POINT: values} if plant.operating_point else {} for values in plant.offsets)
    x |= {} if plant.x0 is None else {"x0": plant.x0}
    parquet.write(folder, "states", state=np.arange(plant.n), name=parquet.text(plant.states), **x)
    about = {"name": parquet.text(plant.sensors), "estimator": reader, "noise": plant.noise}
    about |= vars(plant.schedule) if plant.schedule else {}
    parquet.write(folder, "sensors", output=np.arange(len(reader)), **about, **y)
    if plant.actuators is not None:  # A list of weights follows their order.
        rank = {name: k for k, name in enumerate(plant.actuators)}
        u["actuator"] = parquet.optional(np.array([rank.get(name, -1) for name in plant.inputs]))
        if sites is None and any(plant.actuators.values()):
            u["subsystem"] = parquet.text(plant.actuators.get(name) or "" for name in plant.inputs)
    u |= {} if sites is None else {"estimator": parquet.optional(sites)}
    if m := len(plant.inputs):
        parquet.write(folder, "inputs", input=np.arange(m), name=parquet.text(plant.inputs), **u)
    else:
        (folder / "inputs.parquet").unlink(missing_ok=True)
    if plant.P0 is not None:
        row, col, value = entries(plant.P0)
        parquet.write(folder, "P0", row=row, col=col, value=value)
    else:
        (folder / "P0.parquet").unlink(missing_ok=True)
    # A disturbance that enters nowhere has no entry in B, but it does draw random numbers.
    numbered = plant.disturbances == named(None, count := plant.B.shape[1], "v", "disturbance")
    names = {} if numbered else {"name": parquet.text(plant.disturbances)}
    parquet.write(folder, "disturbances", disturbance=np.arange(count), **names)


def stored_timing(folder: Path) -> tuple[float | None, bool, str | None]:
    """The `period`, `per_step` and `time_unit` of a run's plant."""
    if not (file := folder / "summary.json").is_file():
        return None, False, None
    try:
        summary = json.loads(file.read_bytes())
        return summary.get("period"), bool(summary.get("per_step")), summary.get("time_unit")
    except (ValueError, AttributeError):
        raise InputError(f"{file} is damaged. Restore it, or run again.") from None


def read_sites(folder: Path, estimators: int) -> Array | None:
    """Under feedback, the estimator that sets each input, or −1."""
    return _of_inputs(folder, "estimator", estimators)


def _actuators(folder: Path, inputs: list[str], names: list[str]) -> dict[str, str | None] | None:
    """In their order, each where the design has put it, or else where the model did."""
    rank = _of_inputs(folder, "actuator", len(inputs))
    sites = read_sites(folder, len(names))
    if rank is None and sites is None:
        return None
    rank = np.arange(len(inputs)) if rank is None else rank
    table, places = Table(folder, "inputs").sorted_by("input"), [""] * len(inputs)
    if sites is not None:
        places = [names[k] if k >= 0 else "" for k in sites]
    elif "subsystem" in table.table.column_names:
        places = table.column("subsystem", str).tolist()
    return {inputs[j]: places[j] or None for j in np.argsort(rank) if rank[j] >= 0}


def _of_inputs(folder: Path, column: str, bound: int) -> Array | None:
    """A column of indices that the inputs' table may have, with −1 in its gaps."""
    if not (folder / "inputs.parquet").is_file():
        return None
    table = Table(folder, "inputs").sorted_by("input")
    if column not in table.table.column_names:
        return None
    return table.index(column, bound, where=table.table[column].is_valid().to_numpy())


def _start_covariance(folder: Path, n: int) -> Sparse | None:
    if not (folder / "P0.parquet").is_file():
        return None
    P = Table(folder, "P0")
    return assemble(P.index("row", n), P.index("col", n), P.column("value", float), (n, n))


def read_plant(
    folder: Path, period: float | None = None, per_step: bool = False, time_unit: str | None = None
) -> Plant:
    """The plant of a run. Its subsystems are that run's estimators, with the states they own."""
    timed = period is None or (is_number(period) and period > 0)
    if not timed or per_step not in (False, period == 1):
        raise InputError(
            f"{folder / 'summary.json'} is damaged: period must be positive, and 1 with per_step. "
            f"For another period, design again with {PLANT.sample_time}."
        )
    table = Table(folder, "plant")
    states = Table(folder, "states").sorted_by("state")
    sensors = Table(folder, "sensors").sorted_by("output")
    n, p, which = len(states), len(sensors), table.choice("matrix", MATRICES)
    m = int(table.index("col", MAX_STATES)[np.isin(which, (1, 5))].max(initial=-1)) + 1
    disturbances = None
    if (folder / "disturbances.parquet").is_file():
        m = max(m, len(channels := Table(folder, "disturbances")))
        if "name" in channels.table.column_names:
            disturbances = channels.sorted_by("disturbance").column("name", str)
    listed_inputs = np.isin(which, (3, 4)).any() or (folder / "inputs.parquet").is_file()
    inputs = [Table(folder, "inputs").sorted_by("input")] if listed_inputs else []
    known = [name for table in inputs for name in table.column("name", str)]
    shapes = np.array([(n, n), (n, m), (p, n), (n, len(known)), (p, len(known)), (p, m)])
    row, col = table.index("row", shapes[which, 0]), table.index("col", shapes[which, 1])
    value = table.column("value", float)
    A, B, C, Bu, D, Dv = (
        assemble(row[which == k], col[which == k], value[which == k], tuple(shapes[k]))
        for k in range(len(MATRICES))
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
    sensor_names, schedule = read_schedule(folder)
    return Plant.from_matrices(
        A,
        B,
        C,
        noise=sensors.column("noise", float),
        states=states.column("name", str),
        sensors=sensor_names,
        subsystems=Subsystems(tuple(names), home, reader),
        Bu=Bu,
        D=D,
        Dv=Dv,
        inputs=known,
        actuators=_actuators(folder, known, names),
        period=period,
        per_step=per_step,
        **(schedule.settings(sensor_names) if schedule else {}),
        time_unit=time_unit,
        disturbances=disturbances,
        x0=states.column("x0", float) if "x0" in states.table.column_names else None,
        P0=_start_covariance(folder, n),
        operating_point={
            name: value
            for table in (states, *inputs, sensors)
            if POINT in table.table.column_names
            for name, value in zip(
                table.column("name", str), table.column(POINT, float), strict=True
            )
        },
    )


def read_schedule(folder: Path) -> tuple[list[str], Schedule | None]:
    """The sensors' names, and their schedule if they have one."""
    sensors = Table(folder, "sensors").sorted_by("output")
    names = sensors.column("name", str).tolist()
    if {"every", "phase", "dropout"}.isdisjoint(sensors.table.column_names):
        return names, None
    every, dropout = sensors.column("every", int), sensors.column("dropout", float)
    if not ((dropout >= 0) & (dropout < 1)).all():
        raise sensors.damaged("its column 'dropout' must be from 0 to under 1")
    stored = Schedule(every, sensors.index("phase", every), dropout)
    return names, Schedule.of(names, **stored.settings(names))
