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
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from filelock import FileLock

from coopexp.errors import InputError
from coopexp.runs import cache, stages
from coopexp.runs.folder import RunFolder
from coopexp.runs.isolation import isolated
from coopexp.runs.runner import Job, execute, record_fault
from coopexp.runs.sweep import Sweep
from coopexp.synthesis.remedies import silenced

WORST = 1e30  # What a point without the metric returns; optimisers refuse infinity.


def run(job: Job, checked: Callable[[Job], Job], directory: Path, number: int) -> float:
    """Do the point unless it is done already, log it, and return the metric to minimise."""
    sweep = Sweep.open(directory)
    job = replace(job, name=sweep.point_name(job.overrides) or job.name)
    _warm_up()
    # After a kill, a process of the earlier attempt may still be finishing this point.
    with FileLock(sweep.scratch / f"{number}.lock"):
        death = isolated(functools.partial(_work, job, checked, sweep, number))
        path = sweep.point_folder(number)
        folder = RunFolder.open(path) if path else _claim(job, sweep, number, [])
        if folder.summary.status == "interrupted":
            folder.summary.status, folder.summary.fault = "failed", "crash"
            folder.summary.reason = death or "Its process exited before the run was finished."
            folder.save()
        sweep.track(folder, job.config["tracking"]["uri"])
    try:
        sweep.report(folder, number)
    except BrokenPipeError:  # Nobody reads the progress any more, which is no reason to stop.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    value = folder.summary.metrics.get(job.config["returns"], math.inf)
    return WORST if folder.summary.status in ("infeasible", "failed") else min(value, WORST)


def _work(job: Job, checked: Callable[[Job], Job], sweep: Sweep, number: int) -> None:
    fault, content = None, []
    try:
        job = checked(job)
        content = [job.records["design"] if job.records else _plant(job)]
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


def _plant(job: Job) -> object:
    """The plant itself identifies the point, so a changed file makes a new one."""
    with silenced():  # Its notices come when the pipeline reads it.
        return stages.plant(job.config)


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
        "coopexp.synthesis.tied",
        "coopexp.reports.graphs",
        "coopexp.reports.trajectories",
    ):
        import_module(module)
    import_module("coopexp.reports.style").warm_up()
    cache.code_digest()
