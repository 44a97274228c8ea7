"""What `joint` and refinement gain on stiffly coupled power grids. About 5 minutes.

python benchmarks/grids.py
"""

from __future__ import annotations

from typing import Any

from harness import command, report, trial

METHODS = ["synthesis=multipliers", "synthesis=joint", "synthesis.refine=true"]
COLUMNS = ["level", "central_level", "max_gain", "synthesis_seconds", "megabytes"]


def row(case: str, method: str) -> dict[str, Any]:
    overrides = f"plant=grid plant.path={case} {method} pipeline=evaluate tracking.enabled=false"
    found = trial(command, overrides)
    return {"case": case, "method": method, **{key: found.get(key) for key in COLUMNS}}


if __name__ == "__main__":
    report("grids", [row(case, m) for case in ("case9", "case39", "case118") for m in METHODS])
