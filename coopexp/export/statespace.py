"""The estimators and their wiring, as .mat, .npz and .json files."""

from __future__ import annotations

import json
from typing import IO, Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.export.estimators import estimators, signal_names
from coopexp.network.links import KINDS

WIRING = ["signal", "source", "target", "state", "kind"]


def content(design: Design, period: float | None) -> dict[str, Any]:
    network, links, models = design.network, design.network.links, estimators(design, period)
    names, outputs = network.partition.names, signal_names(network)[1]
    wiring = [
        (outputs[slot], names[j], names[k], network.plant.states[x], KINDS[int(fusion)])
        for slot, j, k, x, fusion in zip(
            network.source_slot, links.source, links.target, links.state, links.fusion, strict=True
        )
    ]
    return {
        "period": period or 0.0,
        "estimators": [
            {key: getattr(m, key) for key in ("name", "inputs", "outputs", "states", "sensors")}
            | {"A": m.A, "B": m.B, "C": np.eye(len(m.A)), "D": np.zeros(m.B.shape)}
            for m in models
        ],
        "wiring": [dict(zip(WIRING, row, strict=True)) for row in wiring],
    }


def write_json(content: dict[str, Any], file: IO[bytes]) -> None:
    file.write(json.dumps(content, default=np.ndarray.tolist, ensure_ascii=False).encode() + b"\n")


def write_npz(content: dict[str, Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {"period": content["period"]}
    for k, model in enumerate(content["estimators"]):
        for key, value in model.items():
            arrays[f"{key}_{k}"] = value if isinstance(value, np.ndarray) else np.array(value, str)
    for key in WIRING:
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
    variables = {"estimators": models, "wiring": structs(content["wiring"], WIRING)}
    savemat(file, content | variables, do_compression=True)
