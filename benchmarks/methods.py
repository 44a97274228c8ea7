"""Every method on every built-in plant, with the default settings. About 5 minutes.

python benchmarks/methods.py
"""

from __future__ import annotations

from typing import Any

from harness import command, report, trial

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


def row(plant: str, method: str) -> dict[str, Any]:
    found = trial(
        command, f"plant={plant} {METHODS[method]} pipeline=evaluate tracking.enabled=false"
    )
    cells = {title: found.get(key) for key, title in COLUMNS.items()}
    cells["level"] = float(f"{found['level']:.4g}") if "level" in found else found["status"]
    seconds = round(found.get("synthesis_seconds", 0), 1)
    return {"plant": plant.rpartition("=")[2], "method": method, **cells, "seconds": seconds}


if __name__ == "__main__":
    report("methods", [row(plant, method) for plant in PLANTS for method in METHODS])
