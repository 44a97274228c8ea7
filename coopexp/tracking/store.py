"""An SQLite store, with its artifacts in a folder beside it wherever the two are moved."""

from __future__ import annotations

import functools
import sqlite3
from contextlib import closing
from pathlib import Path

from coopexp.files import atomic
from coopexp.tracking.address import local_path
from coopexp.tracking.library import mlflow

ARTIFACTS = "mlartifacts"  # Also the folder that `mlflow server` serves by default.


def artifact_folder(file: Path) -> Path:
    """Where this store keeps its artifacts."""
    return file.resolve().parent / ARTIFACTS


def is_new(file: Path) -> bool:
    """Whether the store has yet to be made."""
    return not (file.exists() and file.stat().st_size)


def prepare(file: Path) -> None:
    """Make the store, or bring it up to date with its place. The caller holds its lock."""
    if is_new(file):
        # Under another name first: one killed half way could never be opened.
        with atomic(file.resolve()) as draft, closing(sqlite3.connect(draft)) as connection:
            blank(artifact_folder(file)).backup(connection)
        return
    with closing(sqlite3.connect(file, timeout=10)) as connection, connection:
        connection.execute("BEGIN IMMEDIATE")  # MLflow would retry a locked store for minutes.
        if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            _relocate(connection, artifact_folder(file))


@functools.lru_cache(1)
def blank(artifacts: Path) -> sqlite3.Connection:
    """An empty store. It is made in memory, where MLflow's many migrations wait for no disk."""
    mlflow()
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    engine = SqlAlchemyStore("sqlite:///:memory:", artifacts.as_uri()).engine
    with closing(engine.raw_connection()) as source:
        source.driver_connection.backup(copy := sqlite3.connect(":memory:"))
    engine.dispose()
    return copy


def _relocate(connection: sqlite3.Connection, folder: Path) -> None:
    """Point the store at `folder`. MLflow keeps absolute paths, and has no call that changes one.

    Only coopexp gives an experiment the folder itself; MLflow appends the experiment's id. So a
    place that the user chose is left alone, and so is a run whose files have stayed behind.
    """
    here = folder.as_uri()
    places = connection.execute("SELECT artifact_location FROM experiments").fetchall()
    roots = {p for (p,) in places if p and p.startswith("file:") and p.endswith(f"/{ARTIFACTS}")}
    if (folder / "0").is_dir():  # The experiment `Default`, which MLflow makes.
        roots |= {p[:-2] for (p,) in places if p and p.endswith(f"/{ARTIFACTS}/0")}
    for old in roots - {here}:
        connection.executemany(
            "UPDATE experiments SET artifact_location = ? WHERE artifact_location = ?",
            [(here, old), (f"{here}/0", f"{old}/0")],
        )
        for run, uri in connection.execute("SELECT run_uuid, artifact_uri FROM runs").fetchall():
            new = here + uri.removeprefix(old)
            if uri.startswith(f"{old}/") and (
                local_path(new).exists() or not local_path(uri).exists()
            ):
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", (new, run)
                )
