"""One point of a sweep, in whichever process the launcher chose."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

from filelock import BaseFileLock, FileLock

from coopexp.config.settings import GROUPS, Settings
from coopexp.errors import InputError
from coopexp.files import escape_output
from coopexp.runs import cache
from coopexp.runs.estimation import log_digest
from coopexp.runs.runner import Job, execute, record_fault
from coopexp.runs.worker import CAN_FORK, Died, Worker, announce, spare_core
from coopexp.storage.folder import RunFolder
from coopexp.sweeps.parents import Place
from coopexp.sweeps.sweep import Sweep, record_death

WORST = 1e30  # What a point without the metric returns; optimisers refuse infinity.
HEAVY = 5.0  # Seconds of work after which a point's memory matters more than its process.
ADVICE = "If it ran out of time or memory, raise hydra.launcher.timeout_min or mem_gb."


@dataclass(eq=False)
class _Started:
    """A point that a worker has been given. Where none can be forked, it is done already."""

    job: Job
    sweep: Sweep
    number: int
    lock: BaseFileLock
    worker: Worker | None
    began: float = field(default_factory=time.monotonic)
    death: str | None = None

    @property
    def light(self) -> bool:
        """Whether it has been quick so far."""
        return time.monotonic() - self.began < HEAVY

    def only_draws(self, *, wait: bool) -> bool:
        """Whether the next point may start beside it."""
        shares = self.worker and spare_core() and self.worker.announces(wait=wait)
        return bool(shares) and self.light

    def join(self) -> None:
        """Wait for its end, and free the worker."""
        if not self.worker:
            return
        try:
            self.worker.result()
        except Exception as error:  # At its time limit, a cluster's job raises wherever it is.
            self.death = str(error) if isinstance(error, Died) else f"{error} {ADVICE}"
            self.worker.kill()
        else:
            _idle.append(self.worker) if self.light else self.worker.dismiss()
        self.worker = None

    def conclude(self) -> float:
        """Wait for it, log it, print its line, and return the metric to minimise."""
        self.join()
        note = self.sweep.assigned(self.number)
        folder = RunFolder.open(note[0]) if note else _claim(self.job, self.sweep, self.number, [])
        if folder.summary.status == "interrupted":
            record_death(folder, self.death)
        if place := _place(self.job):
            self.sweep.parents.track(folder, place)
        self.lock.release()
        _unfinished.remove(self)
        try:
            self.sweep.report(folder, self.number)
        except BrokenPipeError:  # Nobody reads the progress any more, which is no reason to stop.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        name, metrics = self.job.config["returns"], folder.summary.metrics
        name = "control_rms" if name == "level" and "control_rms" in metrics else name
        value = metrics.get(name, math.inf)
        return WORST if folder.summary.status in ("infeasible", "failed") else min(value, WORST)


_unfinished: list[_Started] = []
_idle: list[Worker] = []


def run(
    job: Job, checked: Callable[[Job], Job], directory: Path, number: int, *, wait: bool
) -> float:
    """Do the point unless it is done already, and return the metric to minimise.

    Without `wait` it returns NaN at once, and Hydra composes the next point meanwhile. That one
    starts when this has only its figures left. A later call, or `drain`, concludes this one.
    """
    escape_output()
    sweep = Sweep.open(directory)
    _warm_up()
    try:
        _make_room()
        # After a kill, a process of the earlier attempt may still be finishing this point.
        lock = FileLock(sweep.scratch / f"{number}.lock")
        lock.acquire()
        work = functools.partial(_work, job, checked, sweep, number)
        worker = (_idle.pop() if _idle else Worker()) if CAN_FORK else None
        earlier = [point for point in _unfinished if not point.worker]
        _unfinished.append(_Started(job, sweep, number, lock, worker))
        worker.start(work) if worker else work()
        if place := _place(job):
            place.tracker().warm_up()
        for point in earlier:
            point.conclude()
        return drain() if wait else math.nan
    except BaseException:
        abandon()  # A launcher's process has nobody else to do it.
        raise


def drain() -> float:
    """Conclude the points that are under way, and return the last one's metric."""
    return [math.nan, *(point.conclude() for point in list(_unfinished))][-1]


def abandon() -> None:
    """End the workers. A point that is under way stays marked as interrupted."""
    while _unfinished:
        if worker := (point := _unfinished.pop()).worker:
            worker.dismiss(interrupt=True)
        point.lock.release()
    while _idle:
        _idle.pop().dismiss()


def _make_room() -> None:
    """Wait until no point computes, and at most one draws."""
    if not _unfinished:
        return
    *earlier, last = _unfinished
    for point in earlier:
        point.join()
        if not last.only_draws(wait=False):  # It may take long, so this one does not wait for it.
            point.conclude()
    if not last.only_draws(wait=True):
        last.join()


def _place(job: Job) -> Place | None:
    settings = job.config["tracking"]
    return Place.of(settings["uri"], settings["experiment"]) if settings["enabled"] else None


def _work(job: Job, checked: Callable[[Job], Job], sweep: Sweep, number: int) -> None:
    fault = None
    content: list[object] = []
    try:
        job = checked(job)
        # The plant, the user's code and the log identify the point: a change makes a new one.
        settings = Settings.of(job.config)
        named = [job.config[group] for group in GROUPS if group not in settings.stored]
        named += job.config["pipeline"]["stages"].values()
        content = [job.records["design"] if job.records else settings.plant[0]]
        content.append(cache.foreign_digest(section["_target_"] for section in named))
        content.append(log_digest(job.config.get("log", {}).get("path")))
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
        execute(job, folder, quiet=True, settled=announce)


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
            name = sweep.point_name(job.overrides) or job.name
            folder = found or replace(job, path=path, name=name).open(key)
            sweep.assign(number, path, _place(job), reused=found is not None)
            return folder
    raise AssertionError


@functools.cache
def _warm_up() -> None:
    """Import once here what every forked point would import again."""
    import_module("coopexp.synthesis.lmi.paper")
    import_module("coopexp.reports.graphs")
    import_module("coopexp.reports.trajectories")
    cache.code_digest()
