"""`coopexp export`: the estimators and their wiring, as files for other tools."""

from __future__ import annotations

import json
from pathlib import Path
from typing import IO, Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.estimators import estimators, signal_names
from coopexp.errors import InputError, require_positive
from coopexp.files import atomic
from coopexp.runs import store
from coopexp.runs.commands import stored_verdict
from coopexp.runs.console import Console
from coopexp.runs.folder import RunFolder
from coopexp.runs.outcome import DONE, NO_DESIGN

WIRING = ["signal", "source", "target", "state", "kind"]


def export(run: str, output: list[str], period: float | None) -> int:
    """Write each output; by default all formats, into the run's `export` folder."""
    if period is not None:
        require_positive("--period", period)
    folder, writers = RunFolder.open(run), {".mat": _mat, ".npz": _npz, ".json": _json}
    stem, paths = "estimators" + ("" if period is None else f"_{period:g}"), []
    for path in map(Path, output or [str(folder.path / "export")]):
        if path.suffix and path.suffix.lower() not in writers and not path.is_dir():
            raise InputError(f"--output {path}: give a folder, or a .mat, .npz or .json file.")
        one = path.suffix.lower() in writers
        paths += [path] if one else [path / f"{stem}{suffix}" for suffix in writers]
    if not folder.has("gains"):
        print(f"{run} holds no design. {folder.summary.reason or ''}".strip())
        return NO_DESIGN
    if "gamma" not in folder.summary.metrics:
        print("note: This is a baseline: it has no certificate, and guarantees nothing.")
    elif not (verdict := stored_verdict(folder)):
        print(f"Nothing is exported, as the certificate does not hold: {verdict.reason}.")
        return NO_DESIGN
    with Console([]).listening():
        content = _content(store.read_design(folder), period)
    for path in paths:
        with atomic(path) as temporary, temporary.open("wb") as file:
            writers[path.suffix.lower()](content, file)
        print(f"wrote {path}")
    if period is not None:
        print("The certificate covers the continuous estimators, not these sampled ones.")
    return DONE


def _content(design: Design, period: float | None) -> dict[str, Any]:
    network, links, models = design.network, design.network.links, estimators(design, period)
    names, outputs = network.partition.names, signal_names(network)[1]
    wiring = [
        (outputs[slot], names[j], names[k], network.plant.states[x], store.KINDS[int(fusion)])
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


def _json(content: dict[str, Any], file: IO[bytes]) -> None:
    file.write(json.dumps(content, default=np.ndarray.tolist, ensure_ascii=False).encode() + b"\n")


def _npz(content: dict[str, Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {"period": content["period"]}
    for k, model in enumerate(content["estimators"]):
        for key, value in model.items():
            arrays[f"{key}_{k}"] = value if isinstance(value, np.ndarray) else np.array(value, str)
    for key in WIRING:
        arrays[f"wiring_{key}"] = np.array([row[key] for row in content["wiring"]], str)
    np.savez_compressed(file, **arrays)


def _mat(content: dict[str, Any], file: IO[bytes]) -> None:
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
