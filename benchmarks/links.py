"""The innovation links that `synthesis=sparse` keeps, at its default settings. About 4 minutes.

python benchmarks/links.py [FOLDER]

FOLDER has the SLICOT models building.mat, pde.mat, heat.mat and iss.mat, and Oberwolfach's rail of
371 states as a folder rail371_mm, at any depth. Without it they are left out.
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

from harness import report, trial

import coopexp as cx
from coopexp.analysis.bounds import least_level
from coopexp.synthesis.diagnosis.decay import automatic_alpha

BUILT_IN = ["example", "platoon", "case9", "case39", "case118", "case300"]
FILES = ["building.mat", "pde.mat", "heat.mat", "iss.mat", "rail371_mm"]


def plant(name: str) -> cx.Plant:
    if name in BUILT_IN[2:]:
        return cx.plants.grid(name)
    if name in BUILT_IN:
        return cx.plants.paper() if name == "example" else cx.plants.platoon(10)
    return cx.plants.read(name, descriptor="lump" if name.endswith("_mm") else None)


def designed(name: str) -> dict[str, Any]:
    network, start = cx.graphs.required(cx.partitions.own(plant(name))), time.process_time()
    design = cx.synthesis.sparse(network, cx.Spec(alpha=automatic_alpha(network, cx.Spec())))
    least, (sensors, states) = least_level(design), network.plant.C.shape
    return {
        "plant": Path(name).stem,
        "states": states,
        "alpha": design.alpha,
        "least_level": least,
        "excess": least and design.level / least,
        "links": design.network.links.counts()["innovation"],
        "possible": sensors * (network.partition.count - 1),
        "max_gain": design.max_gain,
        "stopped_early": bool(design.tuning),
        "cpu_seconds": time.process_time() - start,
    }


if __name__ == "__main__":
    files = [str(p) for folder in sys.argv[1:] for name in FILES for p in Path(folder).rglob(name)]
    report("links", [trial(designed, name, cap=900) for name in [*BUILT_IN, *files]])
