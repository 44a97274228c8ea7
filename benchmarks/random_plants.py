"""Random detectable plants under the settings of `coopexp design`. About 10 minutes.

python benchmarks/random_plants.py [COUNT]

It designs for COUNT plants (1,000) in each kind of time, and lists each that is not certified
within 1.1 of `least_level` under the plain counting. It also counts the levels that are below
python-control's norm of the error system, which none may be.
"""

from __future__ import annotations

import logging
import sys
from typing import Any

from draws import control_norm, random_plant
from harness import report

import coopexp as cx
from coopexp.analysis.bounds import least_level


def outcome(seed: int, discrete: bool) -> dict[str, Any]:
    row = {"time": "discrete" if discrete else "continuous", "seed": seed}
    try:
        design = cx.design(plant := random_plant(seed, discrete))
    except cx.NoDesign as error:
        return row | {"miss": str(error)}
    least = least_level(design) or 0.0
    fine = bool(cx.check(design)) and design.level <= 1.1 * least
    return row | {
        "miss": None if fine else f"level {design.level:.4g}, least_level {least:.4g}",
        "below_norm": design.level < control_norm(design),
        "links": design.network.links.counts()["innovation"],
        "possible": len(plant.sensors) * (design.network.partition.count - 1),
    }


def totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    sums = {
        key: sum(row.get(key, 0) for row in rows) for key in ("below_norm", "links", "possible")
    }
    within = sum(not row["miss"] for row in rows)
    return {"time": rows[0]["time"], "plants": len(rows), "within_1.1": within, **sums}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    kinds = [[outcome(seed, discrete) for seed in range(count)] for discrete in (False, True)]
    report("random_plants", [totals(rows) for rows in kinds])
    misses = [row for rows in kinds for row in rows if row["miss"]]
    if misses:
        report(
            "random_misses", [{key: row[key] for key in ("time", "seed", "miss")} for row in misses]
        )
