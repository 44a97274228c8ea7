"""`coopexp track`: log finished runs to MLflow."""

from __future__ import annotations

from pathlib import Path

from coopexp.errors import InputError
from coopexp.runs.outcome import DONE
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import redacted
from coopexp.tracking import tracker as tracking


def track(runs: list[str], uri: str | None, experiment: str | None) -> int:
    """Log run folders or sweeps. One that is logged already is not logged twice."""
    from coopexp.sweeps.sweep import Sweep

    for run in runs:
        if (Path(run) / "sweep.json").is_file():
            sweep = Sweep.open(Path(run))
            if not sweep.points:
                raise InputError(f"The sweep in {run} did not finish. Run its command again.")
            sweep.experiment = experiment or sweep.experiment
            tracker = _tracker(uri, sweep.folders()[0])
            sweep.log(tracker)
            logged = sweep.mlflow_run_id
        else:
            folder = RunFolder.open(run)
            tracker = _tracker(uri, folder)
            tracker.log(folder, experiment or folder.config()["tracking"]["experiment"])
            logged = folder.summary.mlflow_run_id
        print(f"{run}: MLflow run {logged} at {redacted(tracker.uri)}")
    return DONE


def _tracker(uri: str | None, folder: RunFolder) -> tracking.Tracker:
    stored = folder.config()["tracking"]["uri"]
    if not uri and stored and ":***@" in stored:
        raise InputError(f"The password for {stored} is not stored. Give the address with --uri.")
    return tracking.Tracker(uri or stored)
