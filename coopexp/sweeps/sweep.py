"""A sweep's folder and its parent run, shared by all the processes that work on it."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import time
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from coopexp.errors import InputError
from coopexp.files import write_json, write_text
from coopexp.reports.text import brief
from coopexp.runs import outcome
from coopexp.runs.single import untracked
from coopexp.storage.folder import RunFolder
from coopexp.sweeps import ranking
from coopexp.tracking.content import write
from coopexp.tracking.tracker import Tracker, TrackerError


@dataclass
class Sweep:
    """The content of sweep.json. `points` names the folders of the last finished attempt."""

    path: Path
    format_version: int = 1
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    started: float = field(default_factory=time.time)
    varied: list[str] = field(default_factory=list)
    total: int | None = None
    experiment: str = ""
    name: str = ""
    mlflow_run_id: str | None = None
    points: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.scratch = self.path / ".sweep"
        self.tracker: Tracker | None = None
        self.lock: FileLock | None = None
        self.finished = False

    @classmethod
    def open(cls, path: Path) -> Sweep:
        """An existing sweep."""
        try:
            return cls(path, **json.loads((path / "sweep.json").read_bytes()))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path / 'sweep.json'} is damaged ({error}). Delete it.") from None

    @classmethod
    def begin(
        cls, path: Path, varied: list[str], total: int | None, settings: dict[str, Any]
    ) -> Sweep:
        """Start a sweep, or take up again the one in this folder."""
        sweep = cls.open(path) if (path / "sweep.json").is_file() else cls(path)
        sweep.scratch.mkdir(parents=True, exist_ok=True)
        sweep.lock = FileLock(sweep.scratch / "lock", timeout=2)
        try:
            sweep.lock.acquire()
        except Timeout:
            raise InputError(
                f"A sweep is already running in {path}. Wait, or choose another hydra.sweep.dir."
            ) from None
        shutil.rmtree(sweep.scratch / "attempt", ignore_errors=True)
        sweep.varied, sweep.total, sweep.experiment = varied, total, settings["experiment"]
        sweep.name = settings["name"] or f"sweep over {', '.join(varied) or 'one point'}"
        sweep.mlflow_run_id = None
        sweep.save()
        print(f"{sweep.name} in {path}", flush=True)
        if settings["enabled"]:
            sweep.tracker = Tracker(settings["uri"])
            with contextlib.suppress(TrackerError):  # `finish` tries again, and then says so.
                sweep._start_parent()
        return sweep

    def save(self) -> None:
        """Write sweep.json."""
        write_json(self.path / "sweep.json", {k: v for k, v in asdict(self).items() if k != "path"})

    def settings(self, overrides: list[str]) -> dict[str, str]:
        """A point's value of each varied key."""
        given = dict(override.lstrip("+~").partition("=")[::2] for override in overrides)
        return {key: given.get(key, "") for key in self.varied}

    def point_name(self, overrides: list[str]) -> str:
        """What sets a point apart."""
        return " ".join(f"{brief(k, self.varied)}={v}" for k, v in self.settings(overrides).items())

    def assign(self, number: int, path: Path, *, reused: bool) -> None:
        """Note which folder holds a point in this attempt."""
        write_json(self.scratch / "attempt" / f"{number}.json", [str(path), reused])

    def point_folder(self, number: int) -> Path | None:
        """The folder noted by `assign`."""
        file = self.scratch / "attempt" / f"{number}.json"
        return Path(json.loads(file.read_bytes())[0]) if file.is_file() else None

    def track(self, folder: RunFolder, uri: str | None) -> None:
        """Log a point. Once the tracker has failed, the others do not wait for it too."""
        down = self.scratch / "attempt" / "tracker-down"
        if self.mlflow_run_id and not down.exists():
            try:
                Tracker(uri).log(folder, self.experiment, self.mlflow_run_id)
            except TrackerError:
                write_text(down, "")

    def report(self, folder: RunFolder, number: int) -> None:
        """Print a point's line of progress."""
        summary, attempt = folder.summary, self.scratch / "attempt"
        (attempt / f"{number}.done").touch()
        count = f"{len(list(attempt.glob('*.done')))}" + (f"/{self.total}" if self.total else "")
        level = f", level {summary.metrics['level']:.4g}" if "level" in summary.metrics else ""
        reused = json.loads((attempt / f"{number}.json").read_bytes())[1]
        took = "done before" if reused else f"{sum(summary.stages.values()):.1f} s"
        print(f"[{count}] {summary.name}: {summary.status}{level} ({took})", flush=True)

    def finish(self) -> int:
        """Rank the points, complete the parent run, and return the exit status."""
        numbers = sorted(int(file.stem) for file in (self.scratch / "attempt").glob("*.json"))
        paths = [self.point_folder(number) for number in numbers]
        self.points = [os.path.relpath(path, self.path) for path in paths if path]
        self.save()
        folders, ranked = self.folders(), self._ranked()
        ranked.draw(self.path / "figures", folders[0].config()["evaluation"]["published"])
        try:
            if self.tracker:
                self.log(self.tracker, only_missing=True)
        except TrackerError as error:
            untracked(error, str(self.path))
        self.finished = True
        print(ranked.text(), f"files: {self.path}", sep="\n\n", flush=True)
        if done := [f for f in folders if f.summary.status in ("certified", "uncertified")]:
            config, found = done[0].config(), {key for f in done for key in f.summary.metrics}
            ranking.require_metric(config["returns"], config["pipeline"], found)
        faults = {folder.summary.fault for folder in folders}
        if "input" in faults:
            return outcome.BAD_INPUT
        return outcome.NO_DESIGN if "crash" in faults else outcome.DONE

    def folders(self) -> list[RunFolder]:
        """The points of the last finished attempt."""
        return [RunFolder.open(self.path / name) for name in self.points]

    def log(self, tracker: Tracker, *, only_missing: bool = False) -> None:
        """Log the parent run, with every point as its child."""
        self.tracker, complete = tracker, only_missing and self.mlflow_run_id
        parent = self._start_parent()
        down = (self.scratch / "attempt" / "tracker-down").exists()
        for folder in self.folders():
            if down or not (complete and folder.summary.mlflow_run_id):
                tracker.log(folder, self.experiment, parent)
        ranked = self._ranked()
        with tracker.session() as client:
            points = [(key, value, 0) for key, value in ranked.metrics().items()]
            tags = {
                "status": "sweep",
                "varied": ", ".join(self.varied),
                "folder": self.path.absolute(),
            }
            write(client, parent, {}, tags, points, time.time())
            for file in self.path.glob("*.parquet"):
                client.log_artifact(parent, str(file))
            if (self.path / "figures").is_dir():
                client.log_artifacts(parent, str(self.path / "figures"), "figures")
            client.set_terminated(parent)

    def close(self) -> None:
        """Let go of the folder. An unfinished sweep's parent run is marked as killed."""
        if not self.finished and self.tracker and self.mlflow_run_id:
            with contextlib.suppress(TrackerError), self.tracker.session() as client:
                client.set_terminated(self.mlflow_run_id, "KILLED")
        if self.lock:
            self.lock.release()

    def _ranked(self) -> ranking.Ranking:
        folders = self.folders()
        settings = [self.settings(folder.summary.overrides) for folder in folders]
        ranked = ranking.Ranking.of(folders, settings, folders[0].config()["returns"])
        ranked.save(self.path)
        return ranked

    def _start_parent(self) -> str:
        assert self.tracker is not None
        with self.tracker.session() as client:
            run = self.tracker.start(client, self.experiment, self.key, self.name, self.started)
            client.update_run(run, "RUNNING")
            client.set_tag(run, "status", "sweep")
        self.mlflow_run_id = run
        self.save()
        return run
