"""`coopexp export`: the estimators and their wiring, as files for other tools."""

from __future__ import annotations

from pathlib import Path

from coopexp.analysis.realisation import running_period
from coopexp.errors import InputError, require_positive
from coopexp.export.statespace import content, write_json, write_mat, write_npz
from coopexp.files import atomic
from coopexp.runs.console import Console
from coopexp.runs.outcome import DONE, NO_DESIGN
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import stored_verdict


def export(run: str, output: list[str], period: float | None) -> int:
    """Write each output; by default all formats, into the run's `export` folder."""
    if period is not None:
        require_positive("--period", period)
    folder, writers = (
        RunFolder.open(run),
        {".mat": write_mat, ".npz": write_npz, ".json": write_json},
    )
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
    design = read_design(folder)
    running_period(design, period, "--period")
    with Console([]).listening():
        models = content(design, period)
    for path in paths:
        with atomic(path) as temporary, temporary.open("wb") as file:
            writers[path.suffix.lower()](models, file)
        print(f"wrote {path}")
    if period is not None and not design.network.plant.period:
        print("The certificate covers the continuous estimators, not these sampled ones.")
    return DONE
