"""Reach a run's artifacts beside its store, be that a file here or a server elsewhere."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any

from coopexp.tracking.address import local_path
from coopexp.tracking.library import mlflow
from coopexp.tracking.store import ARTIFACTS, artifact_folder

SERVED = "mlflow-artifacts:/"


def repository(client: Any, run: str, place: Path | str) -> Any:
    """MLflow's artifact repository for a run of the store at `place`.

    A run's address is a path if its experiment was made on the file, and is served if it was made
    through a server. The client's own repository is wrong if it comes the other way.
    """
    info = client.get_run(run).info
    uri = info.artifact_uri
    root, beside, rest = uri.rpartition(f"/{ARTIFACTS}/")
    if isinstance(place, Path):
        if uri.startswith(SERVED) and not uri.startswith(f"{SERVED}/"):
            uri = f"{artifact_folder(place).as_uri()}/{uri.removeprefix(SERVED)}"
    elif beside and uri.startswith("file:") and place.startswith(("http://", "https://")):
        here = os.path.isdir(local_path(root + beside))
        if not here or _serves(place, info.experiment_id):
            uri = SERVED + rest
    return _opened(uri, client.tracking_uri)


@functools.cache
def _serves(server: str, experiment: str) -> bool:
    """Whether the server hands out this experiment's folder. If not, it must share our disk."""
    order = ["attributes.start_time ASC"]
    runs = mlflow().MlflowClient(server).search_runs([experiment], max_results=20, order_by=order)
    try:
        served = {item.path for item in _opened(SERVED, server).list_artifacts()}
    except (mlflow().MlflowException, OSError):
        return False
    return any(run.info.run_id in served for run in runs)


def _opened(uri: str, tracking_uri: str) -> Any:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
    from mlflow.utils.uri import add_databricks_profile_info_to_artifact_uri as with_profile

    return get_artifact_repository(with_profile(uri, tracking_uri), tracking_uri=tracking_uri)
