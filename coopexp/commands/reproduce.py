"""`coopexp reproduce`: run again from what a run stored, and report what differs."""

from __future__ import annotations

import copy
import math
import re
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from coopexp.config.schema import NO_INPUT
from coopexp.config.settings import LINK_METHODS, SIGNALS, Config, Settings
from coopexp.errors import DONE, NO_DESIGN, InputError, is_number, require_positive
from coopexp.network.network import Network
from coopexp.parquet import Table
from coopexp.reports.text import text_table
from coopexp.runs.earlier import network_records, require_shipped
from coopexp.runs.runner import Job, execute
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import stored_verdict
from coopexp.tracking import tracker as tracking
from coopexp.tracking.artifacts import repository

TABLES = {"gains": "value", "certificate": "value", "trajectories": "error"}


def reproduce(run: str, uri: str | None, output: str | None, tolerance: float, trust: bool) -> int:
    """Design, simulate and evaluate anew on the stored plant and network. Nothing is tracked."""
    require_positive("--tolerance", tolerance, or_zero=True)
    with tempfile.TemporaryDirectory() as scratch:
        old = _fetched(run, uri, Path(scratch) / "stored")
        if old.summary.status == "interrupted" or old.summary.fault or not old.has("links"):
            raise InputError(
                f"{run} did not finish, so there is nothing to reproduce. Run it again."
            )
        if old.summary.status == "certified" and not (verdict := stored_verdict(old)):
            print(f"The stored certificate does not hold: {verdict.reason}.")
            return NO_DESIGN
        summary, config = old.summary, old.config()
        path = Path(output) if output else Path(scratch) / "again"
        job = Job(config, path, summary.name, summary.choices, summary.overrides)
        try:
            runnable = _runnable(config, old, trust=trust, figures=bool(output))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{run} has a damaged config.yaml ({error!r}). Restore it.") from None
        records = network_records(old)
        network = records["network"]
        if network.windows or summary.feedback:  # They are results, to be found again.
            records["network"] = Network.with_required(network.partition, network.edges)
        again = replace(job, config=runnable, records=records)
        execute(again, new := job.open())
        return _report(old, new, tolerance)


def _fetched(run: str, uri: str | None, target: Path) -> RunFolder:
    if Path(run).exists() or not re.fullmatch(r"[0-9a-f]{32}", run):
        return RunFolder.open(run)
    target.mkdir()
    with (tracker := tracking.existing(uri)).session() as client:
        if not tracking.find(client, run):
            raise InputError(f"The store has no run {run}. Check the id, or give --uri.")
        repository(client, run, tracker.place).download_artifacts("", str(target))
    if not (target / "summary.json").is_file():
        raise InputError(f"MLflow run {run} has no stored results. Give a run's id, or its folder.")
    return RunFolder.open(target)


def _runnable(stored: Config, old: RunFolder, *, trust: bool, figures: bool) -> Config:
    """The stored config, computing everything anew and reaching nothing outside the folder."""
    config: Config = {"input": NO_INPUT} | copy.deepcopy(stored)
    config |= {"cache": {"enabled": False}, "from_run": None}
    config |= {"plant": {}, "partition": {}, "graph": {}}  # The stored tables take their place.
    if not figures:
        config["pipeline"]["stages"].pop("figures", None)
    if not trust:
        require_shipped(config, ["synthesis", *SIGNALS, "pipeline"], old)
        options = config["solver"]["options"]
        config["solver"]["options"] = {k: v for k, v in options.items() if "file" not in k.lower()}
    if (method := config["synthesis"])["_target_"].startswith("coopexp."):
        here = {"workers": 0, "scheduler": None, "checkpoint": None}
        method |= {key: value for key, value in here.items() if key in method}
    # These methods store their own partition, not the one for which weight and α were chosen.
    repartitions = method["_target_"] in ("coopexp.synthesis.central", *LINK_METHODS)
    if (repartitions or old.summary.feedback) and old.has("gains"):
        design = read_design(old)
        edges = pairwise(design.network.partition.slots.starts)
        method |= {"weight": [design.W[a:b, a:b] for a, b in edges], "alpha": design.alpha}
    Settings(config, ("plant", "partition", "graph"))
    return config


def _report(old: RunFolder, new: RunFolder, tolerance: float) -> int:
    before, after = old.summary, new.summary
    rows: list[Config] = []
    # A metric that a later release adds is no difference.
    for key, stored in before.metrics.items():
        if key != "synthesis_seconds" and is_number(stored):
            again = after.metrics.get(key, math.nan)
            change = abs(again - stored) / (max(abs(again), abs(stored)) or 1.0)
            verdict = "same" if again == stored else "close" if change <= tolerance else "DIFFERS"
            if key == "energy_bound" and verdict == "DIFFERS":
                verdict = "another P"  # Many prove the same claim, each with its own bound.
            rows.append(
                {"metric": key, "stored": stored, "now": again, "change": change, "": verdict}
            )
    print("", text_table(pd.DataFrame(rows)), "", sep="\n")
    for name, column in TABLES.items():
        if old.has(name) and new.has(name):
            a, b = (Table(folder.path, name).column(column, float) for folder in (old, new))
            same = np.array_equal(a, b, equal_nan=True)
            print(f"{name}.parquet: {'identical' if same else 'not identical'}")
    moved = {k: v for k, v in after.versions.items() if before.versions.get(k) != v}
    changes = ", ".join(f"{k} {before.versions.get(k)} → {v}" for k, v in moved.items())
    print(f"versions: {changes or 'the same'}")
    differing = [row["metric"] for row in rows if row[""] == "DIFFERS"]
    if before.status != after.status:
        print(f"Not reproduced: the run was {before.status}, and is now {after.status}.")
    elif differing:
        print(f"Not reproduced: more than {tolerance:g} of change in {', '.join(differing)}.")
    else:
        print(f"Reproduced: {after.status}, and every metric within {tolerance:g}.")
        return DONE
    return NO_DESIGN
