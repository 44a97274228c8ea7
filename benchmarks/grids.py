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
CASES += ["case9241pegase"]


def row(case: str, method: str) -> dict[str, Any]:
    overrides = f"plant=grid plant.path={case} {method} pipeline=evaluate tracking.enabled=false"
    found = trial(command, overrides)
    return {"case": case, "method": method, **{key: found.get(key) for key in COLUMNS}}


def small() -> None:
    report("grids", [row(case, m) for case in ("case9", "case39", "case118") for m in METHODS])


def designed(case: str, setting: str) -> dict[str, Any]:
    """`coopexp design` without its figures."""
    front_door = f"plant=grid plant.path={case} partition=own synthesis.alpha=auto"
    found = trial(command, f"{front_door} {setting} pipeline=evaluate", cap=1200)
    keys = ("level", "true_level", "max_gain", "links", "seconds", "megabytes")
    return {"case": case, "setting": setting, **{key: found.get(key) for key in keys}}


def energy() -> None:
    rows = [designed(case, "synthesis=energy") for case in CASES[:3]]
    rows += [designed(CASES[3], "synthesis=energy synthesis.rounds=0")]
    report("energy", rows + [designed(case, "synthesis=auto") for case in CASES[3:]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["small", "energy"], default="small")
    {"small": small, "energy": energy}[parser.parse_args().part]()
