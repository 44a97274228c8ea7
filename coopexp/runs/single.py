"""One run, from a job to the table on the terminal."""

from __future__ import annotations

import contextlib
import functools
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.runs import outcome
from coopexp.runs.runner import Job, execute
from coopexp.runs.worker import Died, Worker, spare_core
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import claims
from coopexp.tracking.tracker import Tracker, TrackerError


def run(job: Job) -> RunFolder:
    """Execute, report and track. Bad input leaves nothing behind but a checked design."""
    before = set(job.path.iterdir()) if job.path.is_dir() else set()
    folder, shown = job.open(), []

    def show(published: Any = job.config["evaluation"]["published"]) -> None:
        """Print the table, unless it stands there already."""
        if (state := (folder.summary.status, folder.summary.reason)) not in shown:
            shown.append(state)
            print(outcome.table(folder, published), flush=True)

    with _tracking(job.config["tracking"]) as track:
        try:
            execute(job, folder, settled=show)
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, InputError) and not claims(folder):
                for item in set(job.path.iterdir()) - before:
                    shutil.rmtree(item) if item.is_dir() else item.unlink()
            else:
                show(None)
                track(folder)
            raise
        try:
            show()
        finally:
            track(folder)
    return folder


def untracked(error: TrackerError, path: str) -> None:
    """Tell the user that results are complete but not logged."""
    with contextlib.suppress(BrokenPipeError):
        later = f"The results are complete. To log them later: coopexp track {shlex.quote(path)}"
        print(f"note: {error}\n{later}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _tracking(settings: dict[str, Any]) -> Iterator[Callable[[RunFolder], None]]:
    """A function that logs the run. Until it is called, MLflow loads on another core."""
    if not settings["enabled"]:
        yield lambda folder: None
        return
    tracker, worker = Tracker(settings["uri"]), None
    if spare_core() and "mlflow" not in sys.modules:
        import_module("pandas")  # Both sides would import it.
        with contextlib.suppress(OSError):
            worker = Worker(tracker.warm_up, steady=True)

    def track(folder: RunFolder) -> None:
        work = functools.partial(_logged, tracker, folder.path, settings["experiment"])
        found = None
        if worker:
            worker.start(work)
            try:
                with contextlib.suppress(Died):
                    found = worker.result()
            finally:
                worker.dismiss()  # Only a second Ctrl-C leaves a run half logged.
        if isinstance(found := found or work(), TrackerError):
            untracked(found, str(folder.path))
        else:
            folder.summary.mlflow_run_id = found
            print(f"{'MLflow run':<14}{found}", flush=True)

    try:
        yield track
    finally:
        if worker:
            worker.kill()  # It touches no store until it is given the run.


def _logged(tracker: Tracker, path: Path, experiment: str) -> str | TrackerError:
    try:
        return tracker.log(RunFolder.open(path), experiment)
    except (InputError, OSError) as error:
        return TrackerError(str(error))
