"""Random detectable plants on random channels, under `norm=h2`. About 10 minutes.

python benchmarks/random_channels.py [COUNT]

Each of COUNT plants (300) is sampled at a tenth of its unit of time. It gets a delay of up to three
periods, a loss of up to 30%, and for some sensors a slow rate or missing readings. It counts the
outcomes, and lists each plant that has no certificate. A wide `within` spares the search for links.
"""

from __future__ import annotations

import logging
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from draws import random_plant
from harness import report

import coopexp as cx
from coopexp.plants.schedule import Schedule


def outcome(seed: int) -> dict[str, Any]:
    rng, plant = np.random.default_rng([seed, 2]), random_plant(seed).sampled(0.1)
    p = len(plant.sensors)
    every = rng.choice([1, 1, 1, 2, 3, 6], p)
    schedule = Schedule(every, rng.integers(every), rng.choice([0, 0, 0.1, 0.3], p))
    channel = cx.Channel(0.1 * rng.integers(4), rng.choice([0, 0.05, 0.1, 0.3]))
    row = {"seed": seed, "delay": round(channel.delay, 1), "loss": channel.loss}
    try:
        design = cx.design(
            replace(plant, schedule=schedule), norm="h2", within=10, **vars(channel), seconds=20
        )
    except cx.NoDesign as error:
        return row | {"status": error.status, "reason": str(error)}
    return row | {"status": "certified" if cx.check(design) else "false"}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    rows = [outcome(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 300)]
    statuses = ("certified", "infeasible", "failed", "false")
    counts = {status: sum(row["status"] == status for row in rows) for status in statuses}
    report("random_channels", [{"plants": len(rows), **counts}])
    if refused := [row for row in rows if "reason" in row]:
        report("random_refusals", refused)
