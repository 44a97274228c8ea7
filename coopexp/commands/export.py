"""`coopexp export`: the estimators and their wiring, as files for other tools and devices."""

from __future__ import annotations

import shlex
from pathlib import Path

import numpy as np

from coopexp.analysis.design import Design
from coopexp.commands.stored import usable_design
from coopexp.errors import DONE, NO_DESIGN, InputError, listing, require_positive
from coopexp.estimator.hold import running_period
from coopexp.export.c.accuracy import HARMLESS
from coopexp.export.c.folder import write_sources
from coopexp.export.c.sources import sources
from coopexp.export.statespace import content, write_json, write_mat, write_npz
from coopexp.files import together
from coopexp.runs.catalog import counted
from coopexp.runs.console import Console
from coopexp.storage.folder import RunFolder
from coopexp.storage.outputs import refuse_overwriting

WRITERS = {".mat": write_mat, ".npz": write_npz, ".json": write_json}


def export(
    run: str,
    output: list[str],
    period: float | None,
    format: str | None = None,
    real: str = "double",
) -> int:
    """Write each output; by default all state-space formats, into the run's `export` folder."""
    if period is not None:
        require_positive("--period", period)
    if real != "double" and format != "c":
        raise InputError("--float is for C sources. Add --format c, or leave it out.")
    folder = RunFolder.open(run)
    if format == "c":
        paths = _source_folders(output or [str(folder.path / "export" / "c")])
    else:
        paths = _model_files(output or [str(folder.path / "export")], period, format)
    refuse_overwriting(paths, [folder.path])
    if (design := usable_design(folder, "exported")) is None:
        return NO_DESIGN
    running_period(design.network.plant, period)
    with Console([]).listening():
        if format == "c":
            _write_c(design, _title(folder), period, real, paths)
        else:
            _write_models(design, period, paths)
    if period is not None and not design.network.plant.period:
        print("The certificate covers the continuous estimators, not these sampled ones.")
    return DONE


def _model_files(output: list[str], period: float | None, format: str | None) -> list[Path]:
    stem, paths = "estimators" + ("" if period is None else f"_{period:g}"), []
    suffixes = [f".{format}"] if format else list(WRITERS)
    for path in map(Path, output):
        one = path.suffix.lower() in suffixes
        if path.suffix and not one and not path.is_dir():
            kinds = f".{format}" if format else ".mat, .npz or .json"
            hint = " For C, use --format c and a folder." * (path.suffix.lower() in (".c", ".h"))
            raise InputError(f"--output {path}: give a folder, or a {kinds} file.{hint}")
        paths += [path] if one else [path / f"{stem}{suffix}" for suffix in suffixes]
    return paths


def _source_folders(output: list[str]) -> list[Path]:
    for path in map(Path, output):
        if not path.is_dir() and (path.exists() or path.suffix.lower() in (".c", ".h", *WRITERS)):
            raise InputError(f"--output {path}: the C sources are several files. Give a folder.")
    return list(map(Path, output))


def _write_models(design: Design, period: float | None, paths: list[Path]) -> None:
    models = content(design, period)
    for folder in dict.fromkeys(path.parent for path in paths):
        with together(folder) as draft:
            for path in (path for path in paths if path.parent == folder):
                with (draft / path.name).open("wb") as file:
                    WRITERS[path.suffix.lower()](models, file)
    print(*(f"wrote {path}" for path in paths), sep="\n")
    if delay := design.estimators.delay:
        print(f"Delay every link by {counted(delay, 'period')}, as each model's input_delay says.")
    if design.feedback and np.isfinite(design.feedback.limits).any():
        print("The models are linear, so clip each command to its limits.")


def _write_c(design: Design, run: str, period: float | None, real: str, paths: list[Path]) -> None:
    made, plant = sources(design, run, period, real), design.network.plant
    if made.rate and made.rate.below(0):
        what = "closed loop" if design.feedback else "network"
        print(f"The sampled {what} is stable: its growth rate is {made.rate:.3g}.")
    if made.loss and made.loss.share <= HARMLESS:
        print(
            f"In a trial near the operating point, float put no estimate off by more than "
            f"{100 * made.loss.share:.2g}% of its distance from that point."
        )
    for path in paths:
        stale = write_sources(made.files, path)
        print(f"wrote {len(made.files)} files to {path}")
        if stale:
            print(f"removed from an earlier export: {listing(stale)}")
    print(f"To try them: cc -std=c99 {shlex.quote(str(paths[0]))}/*.c -lm -o replay")
    columns = listing([*plant.inputs, *plant.sensors]) or "nothing"
    print(f"./replay reads a line for each sample, which holds: {columns}")


def _title(folder: RunFolder) -> str:
    """The end of the run's path, which is all that means something on another machine."""
    given = folder.path
    path = given if given.name and not given.is_absolute() else Path(*given.resolve().parts[-2:])
    run_id = folder.summary.mlflow_run_id
    return path.as_posix() + (f" (MLflow {run_id})" if run_id else "")
