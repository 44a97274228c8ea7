"""Every method on every built-in plant, with the default settings. About 5 minutes.

python benchmarks/methods.py
"""

from __future__ import annotations

import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import Any

from harness import report, trial

from coopexp import cli

PLANTS = ["paper", "chain", "mesh", "platoon", "heat", "grid plant.path=case9"]
METHODS = {
    "decentralized": "synthesis=decentralized",
    "paper": "synthesis=paper",
    "multipliers": "synthesis=multipliers",
    "distributed": "synthesis=distributed",
    "joint": "synthesis=joint",
    "refined": "synthesis.refine=true",
    "central": "synthesis=central",
}
COLUMNS = {
    "level": "level",
    "true_level": "true level",
    "central_level": "central bound",
    "links": "links",
    "max_order": "largest order",
}


def run(plant: str, method: str) -> dict[str, Any]:
    overrides = f"plant={plant} {method} pipeline=evaluate tracking.enabled=false hydra.run.dir=run"
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        cli.dispatch(["run", *overrides.split()])
        summary = json.loads(Path("run/summary.json").read_text())
    metrics = summary["metrics"]
    row = {title: metrics.get(key) for key, title in COLUMNS.items()}
    row["level"] = row["level"] or summary["status"]
    return row | {"seconds": round(metrics.get("synthesis_seconds", 0), 1)}


if __name__ == "__main__":
    rows = [
        {"plant": plant.rpartition("=")[2], "method": name, **trial(run, plant, method)}
        for plant in PLANTS
        for name, method in METHODS.items()
    ]
    report("methods", [{k: v for k, v in row.items() if k != "megabytes"} for row in rows])
