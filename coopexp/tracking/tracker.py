"""Log run folders to MLflow.

A run is logged from its folder, once that is complete. So a tracker that is down costs no
result, and logging later is the same code as logging at once.
"""

from __future__ import annotations

import contextlib
import re
import tempfile
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from filelock import FileLock

from coopexp.errors import InputError, is_bug
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import redacted
from coopexp.tracking import address, artifacts, store
from coopexp.tracking.content import KEY_TAG, PARENT_TAG, SERIES_TAG, describe, parameters, results
from coopexp.tracking.library import ENVIRONMENT, mlflow

__all__ = ["ENVIRONMENT", "KEY_TAG", "PARENT_TAG", "SERIES_TAG", "Tracker", "TrackerError"]
__all__ += ["existing", "find", "mlflow", "parameters"]

STATUSES = {"failed": "FAILED", "interrupted": "KILLED"}


class TrackerError(InputError):
    """The tracker cannot be used just now."""


class Tracker:
    """A connection to one tracking store."""

    def __init__(self, uri: str | None) -> None:
        self.place = address.located(uri)
        self.file = self.place if isinstance(self.place, Path) else None
        self.uri = address.escaped(self.file) if self.file else str(self.place)

    def warm_up(self) -> None:
        """Do what the first session would wait for, without touching the store."""
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            mlflow()
            if self.file and store.is_new(self.file):
                store.blank(store.artifact_folder(self.file))
            elif self.file:
                import_module("mlflow.store.tracking.sqlalchemy_store")
                import_module("sqlalchemy.orm").configure_mappers()

    @contextlib.contextmanager
    def session(self) -> Iterator[Any]:
        """An MLflow client."""
        self.warm_up()  # Before the turn, so that nobody waits for it.
        with self._turn():
            yield mlflow().MlflowClient(address.for_mlflow(self.place))

    def prepare(self) -> None:
        """Make the store ready for another program."""
        with self._turn():
            pass

    def experiment(self, client: Any, name: str) -> str:
        """The id of an experiment, which is made if need be."""
        found = client.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            return str(found.experiment_id)
        folder = store.artifact_folder(self.file).as_uri() if self.file else None
        try:
            if found:
                # A deleted experiment keeps its name, and only an active one can be renamed.
                client.restore_experiment(old := found.experiment_id)
                client.rename_experiment(old, f"{name[:200]} (deleted, id {old})")
                client.delete_experiment(old)
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return str(client.create_experiment(name, folder, kind))
        except mlflow().MlflowException:
            # Another process may have won the race.
            if (found := client.get_experiment_by_name(name)) is None:
                raise
            return str(found.experiment_id)

    def start(self, client: Any, experiment: str, key: str, name: str, started: float) -> str:
        """The id of the run with this key, which is made if there is none: none is logged twice."""
        experiment, key = self.experiment(client, experiment), re.sub(r"\W", "", key)
        if found := client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{key}'", max_results=1):
            return str(found[0].info.run_id)
        run = client.create_run(experiment, int(1000 * started), {KEY_TAG: key}, name[:250])
        return str(run.info.run_id)

    @contextlib.contextmanager
    def logging(self, client: Any, run: str, paths: Iterable[Path]) -> Iterator[None]:
        """After the block, log these files and folders. If either fails, mark the run as killed."""
        try:
            yield
            files = artifacts.repository(client, run, self.place)
            for path in paths:
                if path.is_dir():
                    files.log_artifacts(str(path), path.name)
                else:
                    files.log_artifact(str(path))
        except BaseException:
            with contextlib.suppress(Exception):
                client.set_terminated(run, "KILLED")
            raise

    def log(self, folder: RunFolder, experiment: str, parent: str | None = None) -> str:
        """Log a run folder. The run's id is entered in its summary, and returned."""
        summary = folder.summary
        ended = summary.started + sum(summary.stages.values())
        with self.session() as client:
            run = self.start(client, experiment, summary.key, summary.name, summary.started)
            if run == summary.mlflow_run_id:
                if parent:
                    client.set_tag(run, PARENT_TAG, parent)
                return run
            with tempfile.TemporaryDirectory() as scratch:
                # The copy names its run; the folder does so only once all is logged.
                RunFolder(Path(scratch), replace(summary, mlflow_run_id=run)).save()
                paths = [*results(folder.path), Path(scratch, "summary.json")]
                with self.logging(client, run, paths):
                    describe(client, run, folder, parent, ended)
            client.set_terminated(run, STATUSES.get(summary.status, "FINISHED"), int(1000 * ended))
        summary.mlflow_run_id = run
        folder.save()
        return run

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """Processes take turns on SQLite, whose set-up cannot be shared."""
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(warnings.catch_warnings(action="ignore"))
                if self.file:
                    self.file.parent.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(f"{self.file}.lock", timeout=120))
                    store.prepare(self.file)
                yield
        except Exception as error:  # MLflow and its databases raise every kind.
            if isinstance(error, InputError) or is_bug(error):
                raise
            raise self._unusable(error) from error

    def _unusable(self, error: Exception) -> TrackerError:
        cause = redacted(str(error).strip().partition("\n")[0]) or type(error).__name__
        if not self.file and not re.match(r"(?!file:)\S+://|databricks", self.uri):
            cause = "it is no SQLite file, such as some/mlflow.db, and no server's address."
        cause = textwrap.shorten(cause, 300, placeholder=" …")
        return TrackerError(f"MLflow at {redacted(self.uri)} cannot be used: {cause}")


def find(client: Any, run: str) -> Any:
    """What the store knows of a run, or None if it has no such run."""
    try:
        return client.get_run(run).info
    except mlflow().MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def existing(uri: str | None) -> Tracker:
    """A tracker to read from, which must not make a new store."""
    tracker = Tracker(uri)
    if tracker.file and not tracker.file.is_file():
        raise InputError(
            f"There is no store at {tracker.file}. Start where you ran coopexp, or give --uri."
        )
    return tracker
