"""The plant of an earlier run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.plants.convert.sample_time import UNKNOWN
from coopexp.plants.files.matrix import Labelled
from coopexp.plants.files.stored import read_plant, stored_timing
from coopexp.plants.plant import Plant
from coopexp.tables.variables import Variable, Variables

FILE = "plant.parquet"


def read(path: Path) -> Variables:
    """Its matrices, with the names, noise sizes and estimators from the tables beside them."""
    if path.name != FILE:
        raise InputError(f"The only Parquet file that holds a plant is a run's {FILE}. Name that.")
    plant = read_plant(path.parent, *stored_timing(path.parent))
    matrices, settings = entries(plant)
    matrices["B"] = Labelled(plant.B, columns=plant.disturbances)
    return {name: Variable.of(M) for name, M in matrices.items()} | {
        key: Variable.of(value, setting=True) for key, value in settings.items()
    }


def entries(plant: Plant) -> tuple[dict[str, Any], dict[str, Any]]:
    """The matrices and the settings from which a plant is read again."""
    settings = {
        "states": plant.states,
        "sensors": plant.sensors,
        "noise": dict(zip(plant.sensors, plant.noise, strict=True)),
        "subsystems": plant.subsystems,
        "sample_time": UNKNOWN if plant.per_step else plant.period or 0,
        "inputs": plant.inputs,
        "actuators": plant.actuators,
        "operating_point": plant.operating_point,
        **(plant.schedule.settings(plant.sensors) if plant.schedule else {}),
        "time_unit": plant.time_unit,
        "x0": plant.x0,
        "P0": plant.P0,
    }
    roles = ["A", "B", "C", *(["Bu", "D"] if plant.inputs else []), *["Dv"] * bool(plant.Dv.nnz)]
    return {role: getattr(plant, role) for role in roles}, settings
