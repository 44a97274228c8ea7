"""Stiffly coupled power grids.

python benchmarks/grids.py small     what `joint` and refinement gain; about 5 minutes
python benchmarks/grids.py energy    `synthesis=energy` up to 9,241 buses; about 15 minutes
"""

from __future__ import annotations

import argparse
from typing import Any

from harness import command, report, trial

METHODS = ["synthesis=multipliers", "synthesis=joint", "synthesis.refine=true"]
COLUMNS = ["level", "central_level", "max_gain", "synthesis_seconds", "megabytes"]
CASES = ["case39", "case118", "case300", "case1354pegase", "case2383wp", "case2869pegase"]


def row(case: str, method: str) -> dict[str, Any]:
    overrides = f"plant=grid plant.path={case} {method} pipeline=evaluate tracking.enabled=false"
    found = trial(command, overrides)
    return {"case": case, "method": method, **{key: found.get(key) for key in COLUMNS}}


def small() -> None:
    report("grids", [row(case, m) for case in ("case9", "case39", "case118") for m in METHODS])


def designed(case: str, rounds: int) -> dict[str, Any]:
    import time

    import coopexp as cx

    network = cx.graphs.required(cx.partitions.own(cx.plants.grid(case)))
    start = time.process_time()
    design = cx.synthesis.energy(network, cx.Spec(), rounds=rounds, seconds=3600)
    return {
        "level": design.level,
        "max_gain": design.max_gain,
        "innovation_links": design.network.links.counts()["innovation"],
        "cpu_seconds": time.process_time() - start,
    }


def energy() -> None:
    runs = [*((case, rounds) for case in CASES for rounds in (0, 20)), ("case9241pegase", 20)]
    rows = [{"case": c, "rounds": r, **trial(designed, c, r, cap=3600)} for c, r in runs]
    report("energy", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["small", "energy"], default="small")
    {"small": small, "energy": energy}[parser.parse_args().part]()
