"""One point of a sweep, in whichever process the launcher chose."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from filelock import BaseFileLock, FileLock

from coopexp.config.settings import GROUPS, Settings
from coopexp.errors import InputError
from coopexp.runs import cache
from coopexp.runs.runner import Job, execute, record_fault
from coopexp.storage.folder import RunFolder
from coopexp.sweeps.isolation import dismiss, isolated
from coopexp.sweeps.sweep import Sweep

WORST = 1e30  # What a point without the metric returns; optimisers refuse infinity.


@dataclass(frozen=True)
class _Started:
    """A point that the worker has been given."""

    job: Job
    sweep: Sweep
    number: int
    lock: BaseFileLock
    wait: Callable[[], str | None]

    def result(self) -> RunFolder:
        """Wait for its folder."""
        death, path = self.wait(), self.sweep.point_folder(self.number)
        folder = RunFolder.open(path) if path else _claim(self.job, self.sweep, self.number, [])
        if folder.summary.status == "interrupted":
            folder.summary.status, folder.summary.fault = "failed", "crash"
            folder.summary.reason = death or "Its process exited before the run was finished."
            folder.save()
        return folder

    def conclude(self, folder: RunFolder) -> float:
        """Log it, print its line, and return the metric to minimise."""
        self.sweep.track(folder, self.job.config["tracking"]["uri"])
        self.lock.release()
        try:
            self.sweep.report(folder, self.number)
        except BrokenPipeError:  # Nobody reads the progress any more, which is no reason to stop.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        value = folder.summary.metrics.get(self.job.config["returns"], math.inf)
        return WORST if folder.summary.status in ("infeasible", "failed") else min(value, WORST)


_unfinished: list[_Started] = []


def run(
    job: Job, checked: Callable[[Job], Job], directory: Path, number: int, *, wait: bool
) -> float:
    """Do the point unless it is done already, and return the metric to minimise.

    Without `wait` it returns NaN at once, and Hydra composes the next point meanwhile. The next
    call, or `drain`, then concludes this one.
    """
    sweep = Sweep.open(directory)
    job = replace(job, name=sweep.point_name(job.overrides) or job.name)
    _warm_up()
    earlier = [(point := _unfinished.pop(), point.result())] if _unfinished else []
    # After a kill, a process of the earlier attempt may still be finishing this point.
    lock = FileLock(sweep.scratch / f"{number}.lock")
    lock.acquire()
    work = functools.partial(_work, job, checked, sweep, number)
    _unfinished.append(_Started(job, sweep, number, lock, isolated(work)))
    for point, folder in earlier:
        point.conclude(folder)
    return drain() if wait else math.nan


def drain() -> float:
    """Conclude the point that is under way, if there is one."""
    return (point := _unfinished.pop()).conclude(point.result()) if _unfinished else math.nan


def abandon() -> None:
    """End the worker. A point that is under way stays marked as interrupted."""
    dismiss(interrupt=bool(_unfinished))
    while _unfinished:
        _unfinished.pop().lock.release()


def _work(job: Job, checked: Callable[[Job], Job], sweep: Sweep, number: int) -> None:
    fault = None
    content: list[object] = []
    try:
        job = checked(job)
        # The plant and the user's code identify the point, so a change in either makes a new one.
        settings = Settings.of(job.config)
        named = [job.config[group] for group in GROUPS if group not in settings.stored]
        named += job.config["pipeline"]["stages"].values()
        content = [job.records["design"] if job.records else settings.plant[0]]
        content.append(cache.foreign_digest(section["_target_"] for section in named))
    except Exception as error:
        fault = error
    folder = _claim(job, sweep, number, content)
    if folder.summary.status != "interrupted":
        return
    if fault:
        record_fault(folder.summary, fault)
        folder.save()
        return
    with contextlib.suppress(Exception):  # `execute` has recorded it.
        execute(job, folder, quiet=True)


def _claim(job: Job, sweep: Sweep, number: int, content: list[object]) -> RunFolder:
    """The point's folder: as it is if it holds this point's result, and otherwise new.

    A folder with another point's result is left alone, and its name gets a suffix.
    """
    settings = {key: value for key, value in job.config.items() if key not in ("tracking", "cache")}
    key = cache.digest(sweep.key, number, settings, content, cache.code_digest())
    for suffix in itertools.count(1):
        path = job.path if suffix == 1 else job.path.with_name(f"{job.path.name}-{suffix}")
        try:
            found = RunFolder.open(path)
        except InputError:
            found = None
        if found and found.summary.key != key:
            continue
        if found and (found.summary.status == "interrupted" or found.summary.fault):
            shutil.rmtree(path)
            found = None
        if not found and path.is_dir() and not any(path.glob("*.parquet")):
            (path / "config.yaml").unlink(missing_ok=True)  # Left by a kill while claiming.
        with contextlib.suppress(InputError):
            folder = found or replace(job, path=path).open(key)
            sweep.assign(number, path, reused=found is not None)
            return folder
    raise AssertionError


@functools.cache
def _warm_up() -> None:
    """Import once here what every forked point would import again."""
    for module in (
        "coopexp.synthesis.lmi.paper",
        "coopexp.reports.graphs",
        "coopexp.reports.trajectories",
    ):
        import_module(module)
    import_module("coopexp.reports.style").warm_up()
    cache.code_digest()
