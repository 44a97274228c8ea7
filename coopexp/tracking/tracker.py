"""Log run folders to MLflow.

A run is logged from its folder, once that is complete. So a tracker that is down costs no
result, and logging later is the same code as logging at once.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import logging
import os
import re
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from filelock import FileLock

from coopexp.errors import InputError
from coopexp.files import atomic
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import redacted
from coopexp.tables import Table

ENVIRONMENT = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}
PATIENCE = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}
SILENCE = {
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
STATUSES = {"failed": "FAILED", "interrupted": "KILLED"}
KEY_TAG, SERIES_TAG, PARENT_TAG = "coopexp.key", "coopexp.series", "mlflow.parentRunId"
MAX_TEXT, MAX_POINTS, MAX_ESTIMATORS = 2000, 500, 12


class TrackerError(InputError):
    """The tracker cannot be used just now."""


@functools.cache
def mlflow() -> ModuleType:
    """MLflow, silent and with its telemetry off."""
    os.environ.update(ENVIRONMENT)
    for name, value in (PATIENCE | SILENCE).items():
        os.environ.setdefault(name, value)
    with warnings.catch_warnings(action="ignore"):
        import mlflow as module
    for name in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    return module  # type: ignore[no-any-return]


def resolve_uri(uri: str | None) -> str:
    """The given address, else MLFLOW_TRACKING_URI, else SQLite in the working folder."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    file = sqlite_file(uri)
    if file is None:
        return uri
    # SQLAlchemy reads % and ? in the path as URL syntax.
    return "sqlite:///" + file.absolute().as_posix().replace("%", "%25").replace("?", "%3F")


def sqlite_file(uri: str) -> Path | None:
    """The file behind an SQLite address."""
    if not uri.startswith("sqlite:///"):
        return None
    return Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0]))


class Tracker:
    """A connection to one tracking store."""

    def __init__(self, uri: str | None) -> None:
        self.uri = resolve_uri(uri)
        self.file = sqlite_file(self.uri)

    @contextlib.contextmanager
    def session(self) -> Iterator[Any]:
        """An MLflow client. Processes take turns on SQLite, whose set-up cannot be shared."""
        try:
            module = mlflow()
            with contextlib.ExitStack() as stack:
                stack.enter_context(warnings.catch_warnings(action="ignore"))
                if self.file:
                    self.file.parent.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(f"{self.file}.lock", timeout=120))
                    _prepare(self.file)
                yield module.MlflowClient(self.uri)
        except InputError:
            raise
        except Exception as error:
            cause = str(error).strip().partition("\n")[0][:240] or type(error).__name__
            raise TrackerError(redacted(f"MLflow at {self.uri} cannot be used: {cause}")) from error

    def experiment(self, client: Any, name: str) -> str:
        """The id of an experiment, which is made if need be."""
        if (found := client.get_experiment_by_name(name)) is None:
            artifacts = (self.file.parent / "mlartifacts").as_uri() if self.file else None
            # Another process may win the race, and then the second lookup finds its experiment.
            try:
                kind = {"mlflow.experimentKind": "custom_model_development"}
                return str(client.create_experiment(name, artifacts, kind))
            except mlflow().MlflowException:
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

    def log(self, folder: RunFolder, experiment: str, parent: str | None = None) -> None:
        """Log a run folder, and enter the run's id in its summary."""
        summary, config = folder.summary, folder.config()
        tags = {"status": summary.status, "reason": summary.reason, PARENT_TAG: parent}
        tags |= {"folder": str(folder.path.absolute()), "notices": "\n".join(summary.notices)}
        tags |= {**summary.choices, "method": summary.choices.get("synthesis")}
        for prefix, values in (
            ("version", summary.versions),
            ("digest", summary.digests),
            ("inexact", summary.inexact),
        ):
            tags |= {f"{prefix}.{key}": value for key, value in values.items()}
        with self.session() as client:
            run = self.start(client, experiment, summary.key, summary.name, summary.started)
            if run == summary.mlflow_run_id:
                if parent:
                    client.set_tag(run, PARENT_TAG, parent)
                return
            try:
                stamp = summary.started + sum(summary.stages.values())
                points = _points(folder)
                tags[SERIES_TAG] = ",".join(sorted({p[0] for p in points} - set(summary.metrics)))
                write(client, run, parameters(config, summary.choices), tags, points, stamp)
                # The copy names its run; the folder does so only once all is logged.
                for item in sorted(folder.path.iterdir()):
                    if item.name == "figures":
                        client.log_artifacts(run, str(item), "figures")
                    elif item.suffix == ".parquet" or item.name == "config.yaml":
                        client.log_artifact(run, str(item))
                client.log_dict(run, asdict(summary) | {"mlflow_run_id": run}, "summary.json")
            except BaseException:
                with contextlib.suppress(Exception):
                    client.set_terminated(run, "KILLED")
                raise
            client.set_terminated(run, STATUSES.get(summary.status, "FINISHED"), int(1000 * stamp))
        summary.mlflow_run_id = run
        folder.save()


def existing(uri: str | None) -> Tracker:
    """A tracker to read from, which must not make a new store."""
    tracker = Tracker(uri)
    if tracker.file and not tracker.file.is_file():
        raise InputError(
            f"There is no store at {tracker.file}. Start where you ran coopexp, or give --uri."
        )
    return tracker


def write(
    client: Any,
    run: str,
    params: Mapping[str, str],
    tags: Mapping[str, Any],
    points: list[tuple[str, float, int]],
    stamp: float,
) -> None:
    """Log parameters, tags and (metric, value, step) points, within MLflow's limits."""
    kinds = mlflow().entities
    client.log_batch(
        run,
        params=[kinds.Param(_key(key), _cut(value)) for key, value in params.items()],
        tags=[kinds.RunTag(_key(key), _cut(str(value))) for key, value in tags.items() if value],
        metrics=[
            kinds.Metric(_key(k), v, int(1000 * stamp), step)
            for k, v, step in points
            if np.isfinite(v)
        ],
    )


def parameters(config: Mapping[str, Any], choices: Mapping[str, str]) -> dict[str, str]:
    """The chosen option of each group, and every setting under its dotted key."""
    flat = dict(choices)

    def walk(key: str, value: Any, depth: int) -> None:
        if isinstance(value, Mapping) and (
            depth == 0 or key in ("solver.options", "plant.variables")
        ):
            for name, inner in value.items():
                walk(f"{key}.{name}", inner, depth + 1)
        elif not key.endswith("._target_"):
            # 100 and 100.0 are one setting.
            value = (
                int(value)
                if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
                else value
            )
            flat[key] = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    for section, value in config.items():
        if section not in ("pipeline", "tracking", "cache", "returns"):
            walk(section, value, 0)
    return flat


def _points(folder: RunFolder) -> list[tuple[str, float, int]]:
    points = [(key, value, 0) for key, value in folder.summary.metrics.items()]
    series: dict[str, Any] = {}
    if folder.has("error_norm"):
        table = Table(folder.path, "error_norm")
        series["error_norm"] = table.column("norm", float)
    if folder.has("history"):
        table = Table(folder.path, "history")
        names, values = table.column("series", str), table.column("value", float)
        series |= {name: values[names == name] for name in set(names)}
    for name, values in series.items():
        steps = np.unique(np.linspace(0, len(values) - 1, MAX_POINTS).round().astype(int))
        points += [(name, float(values[k]), int(k)) for k in steps]
    if folder.has("energy") and folder.summary.metrics["estimators"] <= MAX_ESTIMATORS:
        names = Table(folder.path, "estimators").column("name", str)
        energies = Table(folder.path, "energy").column("error_energy", float)
        points += [(f"estimator_energy.{n}", e, 0) for n, e in zip(names, energies, strict=True)]
    return points


def _prepare(file: Path) -> None:
    """Make a new store under another name first: one killed half way could never be opened."""
    if file.exists() and file.stat().st_size:
        # MLflow would retry a locked store for minutes.
        with contextlib.closing(sqlite3.connect(file, timeout=10)) as connection:
            connection.execute("BEGIN IMMEDIATE")
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with atomic(file) as draft:
        store = SqlAlchemyStore(
            resolve_uri(f"sqlite:///{quote(str(draft))}"), (file.parent / "mlartifacts").as_uri()
        )
        store.engine.dispose()


def _key(name: str) -> str:
    """A name that MLflow accepts. One that had to change gets a suffix that keeps it distinct."""
    safe = re.sub(r"[^A-Za-z0-9_. -]", "_", name)[:200]
    return name if safe == name else f"{safe}_{_hash(name)}"


def _cut(text: str) -> str:
    return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 40]}… (sha256 {_hash(text)})"


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
