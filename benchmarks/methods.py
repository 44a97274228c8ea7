"""The excess of every method on every built-in plant, with the default settings. About 3 minutes.

python benchmarks/methods.py
"""

from __future__ import annotations

from typing import Any

from harness import command, report, trial

PLANTS = ["paper", "chain", "mesh", "platoon", "heat", "grid plant.path=case9"]
METHODS = {
    "`paper`": "synthesis=paper",
    "`distributed`": "synthesis=distributed",
    "`multipliers`": "synthesis=multipliers",
    "`joint`": "synthesis=joint",
    "`multipliers`, refined": "synthesis.refine=true",
    "`sparse`": "synthesis=sparse",
    "`central`": "synthesis=central",
}
# The LMI methods share a network, and so these numbers. `sparse` brings its own.
BESIDE = {"LMIs": "`multipliers`", "`sparse`": "`sparse`"}


def result(plant: str, method: str) -> dict[str, Any]:
    return trial(command, f"plant={plant} {method} pipeline=design tracking.enabled=false")


def row(title: str, results: list[dict[str, Any]], metric: str, digits: str) -> dict[str, str]:
    cells = [format(r[metric], digits) if metric in r else r.get("status", "") for r in results]
    return {"excess": title} | {p.rpartition("=")[2]: c for p, c in zip(PLANTS, cells, strict=True)}


if __name__ == "__main__":
    found = {name: [result(plant, method) for plant in PLANTS] for name, method in METHODS.items()}
    rows = [row(name, results, "excess", ".2f") for name, results in found.items()]
    for metric, digits in (("links", "d"), ("least_level", "#.4g")):
        rows += [row(f"*{metric}*, {k}", found[v], metric, digits) for k, v in BESIDE.items()]
    report("methods", rows)
