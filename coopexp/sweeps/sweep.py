"""A sweep's folder, shared by all the processes that work on it."""

from __future__ import annotations

import json
import os
import shutil
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from coopexp.config import names
from coopexp.config.overrides import key_of
from coopexp.errors import BAD_INPUT, DONE, NO_DESIGN, Failed, InputError
from coopexp.files import write_json
from coopexp.reports.text import brief
from coopexp.runs.single import untracked
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import redacted
from coopexp.sweeps import ranking
from coopexp.sweeps.parents import Parents, Place, complete
from coopexp.tracking.tracker import TrackerError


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
    leads: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scratch = self.path / ".sweep"
        self.attempt = self.scratch / "attempt"
        self.lost: dict[int, str] = {}  # Why the launcher has no result for these points.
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
        cls,
        path: Path,
        values: dict[str, list[str]],
        total: int | None,
        name: str | None,
        uri: str | None,
    ) -> Sweep:
        """Start a sweep over these values of its keys, or take up again the one in this folder."""
        sweep = cls.open(path) if (path / "sweep.json").is_file() else cls(path)
        sweep.claim()
        shutil.rmtree(sweep.attempt, ignore_errors=True)
        sweep.attempt.mkdir()
        sweep.varied, sweep.total, sweep.leads = list(values), total, names.leads(redacted(values))
        sweep.name = name or f"sweep over {', '.join(values) or 'one point'}"
        sweep.mlflow_run_id = None
        sweep.save()
        Place.of(uri)  # A launcher's points tell this process of no password.
        print(f"{sweep.name} in {path}", flush=True)
        return sweep

    @property
    def parents(self) -> Parents:
        """Its runs in MLflow."""
        return Parents(self.attempt, self.key, self.name, self.started)

    def claim(self) -> None:
        """Keep other commands out of the folder, until `release`."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        self.lock = FileLock(self.scratch / "lock", timeout=2)
        try:
            self.lock.acquire()
        except Timeout:
            raise InputError(
                f"A sweep is already running in {self.path}. Wait, or choose another "
                f"hydra.sweep.dir."
            ) from None

    def save(self) -> None:
        """Write sweep.json."""
        write_json(self.path / "sweep.json", {k: v for k, v in asdict(self).items() if k != "path"})

    def settings(self, overrides: list[str]) -> dict[str, str]:
        """A point's value of each varied key."""
        given = {key_of(override): override.partition("=")[2] for override in redacted(overrides)}
        return {key: given.get(key, "") for key in self.varied}

    def point_name(self, overrides: list[str]) -> str:
        """What sets a point apart."""
        values = self.settings(overrides)
        return names.of_point({brief(k, self.varied): values[k][n:] for k, n in self.leads.items()})

    def assign(self, number: int, path: Path, place: Place | None, *, reused: bool) -> None:
        """Note which folder holds a point in this attempt, and where it is to be logged."""
        note = [os.path.relpath(path, self.path), reused, place]
        write_json(self.attempt / f"{number}.json", note)

    def assigned(self, number: int) -> tuple[Path, bool, Place | None] | None:
        """What `assign` has noted."""
        if not (file := self.attempt / f"{number}.json").is_file():
            return None
        path, reused, place = json.loads(file.read_bytes())
        return self.path / path, reused, Place(*place) if place else None

    def report(self, folder: RunFolder, number: int) -> None:
        """Print a point's line of progress."""
        summary, note = folder.summary, self.assigned(number)
        (self.attempt / f"{number}.done").touch()
        count = str(len(list(self.attempt.glob("*.done")))) + f"/{self.total}" * bool(self.total)
        values = self.settings(summary.overrides).items()
        label = " ".join(f"{brief(key, self.varied)}={x}" for key, x in values) or summary.name
        key = "control_rms" if "control_rms" in summary.metrics else "level"
        level = f", {key} {summary.metrics[key]:.4g}" if key in summary.metrics else ""
        took = "done before" if note and note[1] else f"{sum(summary.stages.values()):.1f} s"
        print(f"[{count}] {label}: {summary.status}{level} ({took})", flush=True)

    def finish(self) -> int:
        """Rank the points, complete the parent runs, and return the exit status."""
        numbers = sorted(int(file.stem) for file in self.attempt.glob("*.json"))
        notes = {k: note for k in numbers if (note := self.assigned(k))}
        self.points = [os.path.relpath(path, self.path) for path, _, _ in notes.values()]
        folders, places = self.folders(), [place for _, _, place in notes.values()]
        experiments = {place.experiment for place in places if place}
        self.experiment = experiments.pop() if len(experiments) == 1 else ""
        self.save()
        for number, folder in zip(notes, folders, strict=True):
            if folder.summary.status == "interrupted":
                record_death(folder, self.lost.get(number))
        absent = [f"point {k} was lost: {why}" for k, why in self.lost.items() if k not in notes]
        if not folders:
            raise Failed("\n".join(["No point was done.", *absent]))
        (ranked := self._ranked(folders)).save(self.path)
        try:
            print(ranked.text(), *absent, f"\nfiles: {self.path}", sep="\n", flush=True)
        finally:
            ranked.draw(self.path / "figures", folders[0].config()["evaluation"]["published"])
            try:
                self.log(folders, places, anew=False)
            except TrackerError as error:
                untracked(error, str(self.path))
            self.finished = True
        if done := [f for f in folders if f.summary.status in ("certified", "uncertified")]:
            config, found = done[0].config(), {key for f in done for key in f.summary.metrics}
            ranking.require_metric(wanted := config["returns"], config["pipeline"], found)
            if wanted not in (*found, "level"):
                print(
                    f"note: No point has the metric {wanted}, so none is ranked by it. Choose a "
                    f"pipeline that computes it, such as pipeline=evaluate."
                )
        faults = {folder.summary.fault for folder in folders}
        if "input" in faults:
            return BAD_INPUT
        return NO_DESIGN if absent or "crash" in faults else DONE

    def folders(self) -> list[RunFolder]:
        """The points of the last finished attempt."""
        return [RunFolder.open(self.path / name) for name in self.points]

    def remains(self) -> list[RunFolder]:
        """The points with a result, of a sweep that never finished."""
        files = sorted(self.path.glob("*/summary.json"))
        folders = [RunFolder.open(file.parent) for file in files]
        return [f for f in folders if f.summary.status != "interrupted" and not f.summary.fault]

    def log(self, folders: list[RunFolder], places: Sequence[Place | None], *, anew: bool) -> None:
        """Log each point under a parent run in its place. One that fails stops no other."""
        faults = []
        for place in filter(None, dict.fromkeys(places)):
            own = [folder for folder, its in zip(folders, places, strict=True) if its == place]
            try:
                parent = self.parents.adopt(place, own, anew=anew)
                self._ranked(folders).save(self.path)
                status = "FINISHED" if self.points else "KILLED"
                complete(place, parent, self._ranked(own), self.path, status)
                self.mlflow_run_id = parent
                self.save()
            except TrackerError as error:
                faults.append(error)
        if faults:
            raise faults[0]

    def close(self) -> None:
        """Let go of the folder. An unfinished sweep's parent runs are marked as killed."""
        if not self.finished:
            self.parents.abandon()
        self.release()

    def release(self) -> None:
        """Undo `claim`."""
        if self.lock:
            self.lock.release()

    def _ranked(self, folders: list[RunFolder]) -> ranking.Ranking:
        settings = [self.settings(folder.summary.overrides) for folder in folders]
        return ranking.Ranking.of(folders, settings, folders[0].config()["returns"])


def record_death(folder: RunFolder, cause: str | None) -> None:
    """Mark a point as failed whose process ended before it did."""
    folder.summary.status, folder.summary.fault = "failed", "crash"
    folder.summary.reason = cause or "Its process exited before the run was finished."
    folder.save()
