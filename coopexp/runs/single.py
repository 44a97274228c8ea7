"""One run, from a job to the table on the terminal."""

from __future__ import annotations

import contextlib
import shlex
import shutil
import sys

from coopexp.errors import InputError
from coopexp.runs import outcome
from coopexp.runs.runner import Job, execute
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import claims
from coopexp.tracking.tracker import Tracker, TrackerError


def run(job: Job) -> RunFolder:
    """Execute, track and report. Bad input leaves nothing behind but a checked design."""
    before = set(job.path.iterdir()) if job.path.is_dir() else set()
    folder = job.open()
    try:
        execute(job, folder)
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, InputError) and not claims(folder):
            for item in set(job.path.iterdir()) - before:
                shutil.rmtree(item) if item.is_dir() else item.unlink()
        else:
            print(outcome.table(folder), flush=True)
            track(job, folder)
        raise
    track(job, folder)
    print(outcome.table(folder, job.config["evaluation"]["published"]), flush=True)
    return folder


def track(job: Job, folder: RunFolder) -> None:
    """Log the run. If that fails, say how to do it later."""
    settings = job.config["tracking"]
    if settings["enabled"]:
        try:
            Tracker(settings["uri"]).log(folder, settings["experiment"])
        except TrackerError as error:
            untracked(error, str(folder.path))


def untracked(error: TrackerError, path: str) -> None:
    """Tell the user that results are complete but not logged."""
    with contextlib.suppress(BrokenPipeError):
        later = f"The results are complete. To log them later: coopexp track {shlex.quote(path)}"
        print(f"note: {error}\n{later}", file=sys.stderr, flush=True)
