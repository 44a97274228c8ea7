"""A sweep in MLflow: a parent run in each store and experiment to which its points go."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from coopexp.files import write_json
from coopexp.runs.cache import digest
from coopexp.storage.folder import RunFolder
from coopexp.storage.secrets import is_redacted, redacted
from coopexp.sweeps.ranking import Ranking
from coopexp.tracking.content import results, write
from coopexp.tracking.tracker import Tracker, TrackerError

_addresses: dict[str | None, str | None] = {}  # Those with a password, by their stored form.


class Place(NamedTuple):
    """Where a point is logged. The address is without its password, so this may be stored."""

    uri: str | None
    experiment: str

    @classmethod
    def of(cls, uri: str | None, experiment: str = "") -> Place:
        """The place for this address, whose password this process then knows."""
        if not is_redacted(uri):
            _addresses[redacted(uri)] = uri
        return cls(redacted(uri), experiment)

    def tracker(self) -> Tracker:
        """Its store."""
        if is_redacted(uri := _addresses.get(self.uri, self.uri)):
            raise TrackerError(
                f"The password for {uri} is not stored. Give the address with --uri."
            )
        return Tracker(uri)


class Parents:
    """The parent runs of one attempt, whose processes share what they know through `scratch`."""

    def __init__(self, scratch: Path, key: str, name: str, started: float) -> None:
        self.scratch, self.identity = scratch, (key, name, started)

    def track(self, folder: RunFolder, place: Place) -> None:
        """Log a point. Once the tracker has failed, the others do not wait for it too."""
        if (down := self._file(place, "down")).exists():
            return
        try:
            with FileLock(self.scratch / "parents.lock"):
                if not (parent := self._noted(place)):
                    write_json(self._file(place, "parent"), [place, parent := self._start(place)])
            place.tracker().log(folder, place.experiment, parent)
        except TrackerError:
            down.touch()

    def adopt(self, place: Place, points: list[RunFolder], *, anew: bool) -> str:
        """The parent run, with these points as its children. Unless `anew`, `track` is trusted."""
        parent = self._start(place)
        anew = anew or parent != self._noted(place) or self._file(place, "down").exists()
        for folder in points:
            if anew or not folder.summary.mlflow_run_id:
                place.tracker().log(folder, place.experiment, parent)
        return parent

    def abandon(self) -> None:
        """Mark the parent runs as killed."""
        for file in self.scratch.glob("*.parent"):
            place, run = json.loads(file.read_bytes())
            with contextlib.suppress(TrackerError), Place(*place).tracker().session() as client:
                client.set_terminated(run, "KILLED")

    def _file(self, place: Place, kind: str) -> Path:
        return self.scratch / f"{digest(place)}.{kind}"

    def _noted(self, place: Place) -> str | None:
        file = self._file(place, "parent")
        return str(json.loads(file.read_bytes())[1]) if file.is_file() else None

    def _start(self, place: Place) -> str:
        with (tracker := place.tracker()).session() as client:
            run = tracker.start(client, place.experiment, *self.identity)
            client.update_run(run, "RUNNING")
            client.set_tag(run, "status", "sweep")
        return run


def complete(place: Place, parent: str, ranked: Ranking, path: Path, status: str) -> None:
    """Give a parent run its points' best figures, and the files of the sweep's folder."""
    points = [(key, value, 0) for key, value in ranked.metrics().items()]
    tags = {"varied": ", ".join(ranked.varied), "folder": path.absolute()}
    with (tracker := place.tracker()).session() as client:
        with tracker.logging(client, parent, results(path)):
            write(client, parent, {}, tags, points)
        client.set_terminated(parent, status)
