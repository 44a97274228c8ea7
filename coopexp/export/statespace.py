"""The estimators and their wiring, as .mat, .npz and .json files."""

from __future__ import annotations

import json
from typing import IO, Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.export.estimators import estimators
from coopexp.export.signals import Signals
from coopexp.network.links import KINDS
from coopexp.network.network import Network

WIRING = ["signal", "source", "target", "state", "kind"]


def content(design: Design, period: float | None) -> dict[str, Any]:
    """What every format holds. A field that the design has no use for is left out."""
    plant, models = design.network.plant, estimators(design, period)
    fields = ["name", "inputs", "outputs", "states", "sensors", "A", "B", "C", "D"]
    fields += ["known_inputs"] * bool(plant.inputs) + ["initial"] * bool(plant.operating_point)
    return {
        "period": models[0].period,
        "estimators": [{key: getattr(model, key) for key in fields} for model in models],
        "wiring": _wiring(design.network),
    }


def _wiring(network: Network) -> list[dict[str, str]]:
    links, names = network.links, network.partition.names
    states, sensors = (*network.plant.states, ""), (*network.plant.sensors, "")  # For the −1s.
    fields = WIRING + ["sensor"] * bool((links.output >= 0).any())
    rows = (
        (signal, names[j], names[k], states[x], KINDS[kind], sensors[y])
        for signal, j, k, x, kind, y in zip(Signals.of(network).links, *links.columns, strict=True)
    )
    return [dict(zip(fields, row, strict=False)) for row in rows]


def _columns(content: dict[str, Any]) -> list[str]:
    return list(content["wiring"][0]) if content["wiring"] else WIRING


def write_json(content: dict[str, Any], file: IO[bytes]) -> None:
    file.write(json.dumps(content, default=np.ndarray.tolist, ensure_ascii=False).encode() + b"\n")


def write_npz(content: dict[str, Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {"period": content["period"]}
    for k, model in enumerate(content["estimators"]):
        for key, value in model.items():
            arrays[f"{key}_{k}"] = value if isinstance(value, np.ndarray) else np.array(value, str)
    for key in _columns(content):
        arrays[f"wiring_{key}"] = np.array([row[key] for row in content["wiring"]], str)
    np.savez_compressed(file, **arrays)


def write_mat(content: dict[str, Any], file: IO[bytes]) -> None:
    from scipy.io import savemat

    def structs(rows: list[dict[str, Any]], keys: list[str]) -> Any:
        array = np.empty((len(rows), 1), [(key, object) for key in keys])
        for k, row in enumerate(rows):
            for key, value in row.items():  # A list of names becomes a cell array.
                listed = isinstance(value, list)
                array[key][k, 0] = np.array(value, object).reshape(-1, 1) if listed else value
        return array

    models = structs(content["estimators"], list(content["estimators"][0]))
    variables = {"estimators": models, "wiring": structs(content["wiring"], _columns(content))}
    savemat(file, content | variables, do_compression=True, oned_as="column")
