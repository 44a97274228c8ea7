"""The estimators and their wiring, as .mat, .npz and .json files."""

from __future__ import annotations

import json
from typing import IO, Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.export.estimators import estimators
from coopexp.export.signals import Signals
from coopexp.network.links import CONTROL, INNOVATION, KINDS, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array

WIRING = ["signal", "source", "target", "state", "kind"]


def content(design: Design, period: float | None) -> dict[str, Any]:
    """What every format holds. A field that the design has no use for is left out."""
    plant, models = design.network.plant, estimators(design, period)
    fields = ["name", "inputs", "outputs", "states", "sensors", "A", "B", "C", "D"]
    fields += ["known_inputs"] * bool(plant.inputs)
    fields += ["initial"] * (bool(plant.operating_point) or plant.x0 is not None)
    delay = float(design.estimators.delay)
    fields += ["input_delay"] * bool(delay) + ["actuators", "limits"] * bool(design.feedback)
    return {
        **({"delay": delay} if delay else {}),
        "period": models[0].period,
        "estimators": [{key: getattr(model, key) for key in fields} for model in models],
        "wiring": _wiring(design.network),
    }


def _wiring(network: Network) -> list[dict[str, str]]:
    links, names = network.links, network.partition.names
    plant, fields = network.plant, list(WIRING)
    fields += ["sensor"] * bool(np.isin(links.kind, (PARTIAL, INNOVATION)).any())
    fields += ["input"] * bool((links.kind >= CONTROL).any())
    rows = []
    for signal, j, k, x, kind, y in zip(Signals.of(network).links, *links.columns, strict=True):
        row = {"signal": signal, "source": names[j], "target": names[k], "kind": KINDS[kind]}
        if x >= 0:
            row["state"] = plant.states[x]
        else:
            row |= {"sensor": plant.sensors[y]} if kind < CONTROL else {"input": plant.inputs[y]}
        rows.append({field: row.get(field, "") for field in fields})
    return rows


def _columns(content: dict[str, Any]) -> list[str]:
    return list(content["wiring"][0]) if content["wiring"] else WIRING


def write_json(content: dict[str, Any], file: IO[bytes]) -> None:
    def listed(array: Array) -> Any:  # JSON has no infinity, so an absent limit is null.
        return np.ma.masked_where(np.isinf(array), array).tolist()

    file.write(json.dumps(content, default=listed, ensure_ascii=False).encode() + b"\n")


def write_npz(content: dict[str, Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {key: content[key] for key in ("period", "delay") if key in content}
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
