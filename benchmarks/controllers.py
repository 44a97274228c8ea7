"""What `coopexp.control` keeps and achieves at its default settings. About 15 minutes.

python benchmarks/controllers.py [COUNT]

First five plants with Bu = B and Q = R = I. Then COUNT random plants (250) in each kind of time:
it lists each that is not certified within 1.05 of the central LQG controller, and counts the
levels that are below python-control's norm of the closed loop, which none may be.
"""

from __future__ import annotations

import logging
import statistics
import sys
import time
from typing import Any

import control
from draws import closed_loop, random_task
from harness import report, trial

import coopexp as cx
from coopexp.analysis.closed_loop import control_rms, lqg_rms

BUILT_IN = {"example": cx.plants.paper, "chain": cx.plants.chain, "platoon": cx.plants.platoon}


def designed(plant: cx.Plant, **weights: Any) -> dict[str, Any]:
    start = time.process_time()
    design = cx.control(plant, **weights)
    seconds, least, loop = time.process_time() - start, lqg_rms(design), closed_loop(design)
    counts, others = design.network.links.counts(), design.network.partition.count - 1
    true = control.linfnorm(loop)[0] <= design.control_level
    return {
        "lqg_rms": least,
        "excess": control_rms(design) / least if least else 1.0,
        "control": counts.get("control", 0),
        "possible_control": len(plant.inputs) * others,
        "innovation": counts["innovation"],
        "possible_innovation": len(plant.sensors) * others,
        "false_certificates": int(not (true and cx.check(design))),
        "cpu_seconds": seconds,
    }


def named(name: str) -> dict[str, Any]:
    plant = BUILT_IN[name]() if name in BUILT_IN else cx.plants.grid(name)
    return {"plant": name} | designed(plant.actuated(Bu="B"))


def outcome(seed: int, discrete: bool) -> dict[str, Any]:
    row = {"time": "discrete" if discrete else "continuous", "seed": seed}
    plant, weights = random_task(seed, discrete)
    try:
        row |= designed(plant, **weights)
    except cx.NoDesign as error:
        return row | {"miss": str(error)}
    return row | {"miss": None if row["excess"] <= 1.05 else f"{row['excess']:.4g} times lqg_rms"}


def totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    links = ("control", "possible_control", "innovation", "possible_innovation")
    sums = {key: sum(row.get(key, 0) for row in rows) for key in ("false_certificates", *links)}
    return {
        "time": rows[0]["time"],
        "plants": len(rows),
        "within_1.05": sum(not row["miss"] for row in rows),
        **sums,
        "median_seconds": statistics.median(row.get("cpu_seconds", 0) for row in rows),
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    report("controllers", [trial(named, name, cap=900) for name in [*BUILT_IN, "case9", "case39"]])
    count = int(sys.argv[1]) if sys.argv[1:] else 250
    kinds = [[outcome(seed, discrete) for seed in range(count)] for discrete in (False, True)]
    report("random_controllers", [totals(rows) for rows in kinds])
    if misses := [row for rows in kinds for row in rows if row["miss"]]:
        shown = [{key: row[key] for key in ("time", "seed", "miss")} for row in misses]
        report("random_controller_misses", shown)
