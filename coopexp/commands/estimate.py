"""`coopexp estimate`: a run's estimators on recorded data."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from coopexp.commands.flags import columns_of
from coopexp.commands.stored import usable_design
from coopexp.errors import DONE, NO_DESIGN, InputError, listing
from coopexp.logs.hints import Hints
from coopexp.plants.files.formats import bare
from coopexp.reports.estimates import fit_text
from coopexp.runs.catalog import counted
from coopexp.runs.console import Console
from coopexp.runs.estimation import log_digest, replayed, side_files
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.walk import Replay
from coopexp.storage.estimates import SUFFIXES
from coopexp.storage.folder import RunFolder
from coopexp.storage.outputs import refuse_overwriting

MAX_TRACKED_BYTES = 2**25  # Longer estimates stay where they are.


def estimate(
    run: str,
    log: str,
    output: str | None,
    column: list[str],
    untracked: bool,
    uri: str | None,
    **settings: Any,
) -> int:
    """Write the estimates, their statistics and a figure, and track them under the design."""
    options = Options.taken_from(settings)
    hints = Hints(columns_of(column), **settings)
    folder = RunFolder.open(run)
    path = _destination(output, Path(log), folder.path)
    figure = f"{path.stem}_figure"
    written = [path, *map(path.with_name, side_files(path, figure))]
    refuse_overwriting(written, [folder.path], log=log)
    twins = {path.with_suffix(suffix) for suffix in SUFFIXES} - {path, Path(log)}
    older = [file for file in twins if file.exists() and written[-1].exists()]
    if (design := usable_design(folder, "estimated")) is None:
        return NO_DESIGN
    console = Console([])
    with console.listening(), threadpool_limits(1, "blas"):
        console.begin("estimate")
        replay = Replay(design, log, hints, options)
        print(f"{'columns':<12}{_columns(replay)}", flush=True)
        fit, files = replayed(replay, path, figure)
    print(f"{'rows':<12}{_rows(replay)}", fit_text(fit), "", sep="\n")
    print(f"{'estimates':<12}{path}\n{'figure':<12}{files[0]}", flush=True)
    for file in older:  # It is kept: nothing proves that it is ours.
        print(f"note: {file} does not belong to these statistics and figure.", file=sys.stderr)
    if folder.summary.mlflow_run_id and not untracked:
        params = {key: value for key, value in (asdict(hints) | asdict(options)).items() if value}
        tags = {"notices": "\n".join(console.notices), "digest.log": log_digest(log) or ""}
        _track(
            folder,
            f"estimate {Path(log).name}",
            params={"log": {"path": str(Path(log).absolute()), **params}},
            metrics=fit.metrics | {"rows": replay.trace.rows, "gaps": replay.gaps},
            artifacts=files + [path] * (path.stat().st_size <= MAX_TRACKED_BYTES),
            tags=tags | {"estimates": str(path.absolute())},
            uri=uri,
        )
    return DONE


def _destination(output: str | None, log: Path, run: Path) -> Path:
    path = Path(output or run / "estimates")
    if path.is_dir() or not output or output.endswith("/"):
        path /= f"{bare(log.name)}_estimates.csv" if output else f"{bare(log.name)}.csv"
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--output {output}: give a .csv or .parquet file, or a folder.")
    return path


def _columns(replay: Replay) -> str:
    """Which column was taken for what, so that a wrong match shows."""
    plant, c, headers = replay.plant, replay.log.columns, replay.log.table.headers
    kinds = {
        "time": [("time", k) for k in (c.date, c.time)],
        "inputs": zip(plant.inputs, c.inputs, strict=True),
        "sensors": zip(plant.sensors, c.sensors, strict=True),
        "true states": ((plant.states[i], k) for i, k in c.states.items()),
    }
    parts = []
    for kind, pairs in kinds.items():
        found = [(name, headers[k]) for name, k in pairs if k is not None]
        words = [h if h == name or kind == "time" else f"{name} ← {h}" for name, h in found]
        parts += [f"{kind}: {listing(words, most=4)}"] * bool(words)
    return "".join(c if c.isprintable() else " " for c in "; ".join(parts))


def _rows(replay: Replay) -> str:
    words = f"{replay.trace.rows:,} over a time of {replay.end - replay.start:g}"
    if replay.timing.clock.jitter >= 0.005:
        words += f", with jitter of up to {replay.timing.clock.jitter:.0%} of the period"
    return words + f", and {counted(replay.gaps, 'gap')}" * bool(replay.gaps)


def _track(folder: RunFolder, name: str, **content: Any) -> None:
    from coopexp.tracking.children import log_child

    try:
        print(f"{'MLflow run':<12}{log_child(folder, name, **content)}")
    except (InputError, OSError) as error:
        print(f"note: The results are complete, but not tracked. {error}", file=sys.stderr)
