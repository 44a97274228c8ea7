"""`coopexp track`: log finished runs to MLflow."""

from __future__ import annotations

from pathlib import Path

from coopexp.errors import DONE, InputError
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import redacted
from coopexp.sweeps.parents import Place
from coopexp.sweeps.sweep import Sweep


def track(runs: list[str], uri: str | None, experiment: str | None) -> int:
    """Log run folders or sweeps. One that is logged already is not logged twice."""
    for run in runs:
        if (Path(run) / "sweep.json").is_file():
            sweep = Sweep.open(Path(run))
            if not sweep.points:
                sweep.claim()
            try:
                if not (folders := sweep.folders() or sweep.remains()):
                    raise InputError(f"The sweep in {run} has no result. Run its command again.")
                places = [_place(f, uri, experiment or sweep.experiment) for f in folders]
                sweep.log(folders, places, anew=True)
            finally:
                sweep.release()
            if not sweep.points:
                print(f"note: {run} did not finish. Its command does the missing points.")
            logged, place = sweep.mlflow_run_id, list(dict.fromkeys(places))[-1]
        else:
            place = _place(folder := RunFolder.open(run), uri, experiment)
            logged = place.tracker().log(folder, place.experiment)
        print(f"{run}: MLflow run {logged} at {redacted(place.tracker().uri)}")
    return DONE


def _place(folder: RunFolder, uri: str | None, experiment: str | None) -> Place:
    stored = folder.config()["tracking"]
    return Place.of(uri or stored["uri"], experiment or stored["experiment"])
