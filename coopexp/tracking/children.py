"""Log later work on a design, such as an estimate from a log, under the design's MLflow run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import is_redacted, redacted
from coopexp.tracking.address import DEFAULT
from coopexp.tracking.content import PARENT_TAG, parameters, write
from coopexp.tracking.tracker import Tracker, TrackerError, find


def log_child(
    folder: RunFolder,
    name: str,
    *,
    params: Mapping[str, Any] | None = None,
    metrics: Mapping[str, float] | None = None,
    artifacts: Iterable[Path] = (),
    tags: Mapping[str, str] | None = None,
    uri: str | None = None,
) -> str | None:
    """Log a new run under this folder's, and return its id. None if the folder was never tracked.

    An artifact is a file or a folder. It raises `TrackerError` if no store that it finds will do.
    """
    if not (parent := folder.summary.mlflow_run_id):
        return None
    fault = TrackerError(f"No store here has the run of {folder.path}. Give its own with --uri.")
    for tracker in _stores(folder, uri):
        try:
            with tracker.session() as client:
                if not (found := find(client, parent)) or found.lifecycle_stage != "active":
                    continue
                run = client.create_run(found.experiment_id, run_name=name[:250]).info.run_id
                with tracker.logging(client, run, artifacts):
                    points = [(key, float(value), 0) for key, value in (metrics or {}).items()]
                    settings = parameters(redacted(dict(params or {})), {})
                    write(client, run, settings, {**(tags or {}), PARENT_TAG: parent}, points)
                client.set_terminated(run)
                return str(run)
        except TrackerError as error:
            fault = error
    raise fault


def _stores(folder: RunFolder, uri: str | None) -> Iterator[Tracker]:
    """Where the folder's run may be: as given; else as stored, the default, or above the folder."""
    stored = folder.config().get("tracking", {}).get("uri")
    above = (str(parent / DEFAULT) for parent in folder.path.resolve().parents)
    named = [uri] if uri else [None if is_redacted(stored) else stored, None, *above]
    for tracker in {tracker.uri: tracker for tracker in map(Tracker, named)}.values():
        if not tracker.file or tracker.file.is_file():
            yield tracker
