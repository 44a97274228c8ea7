"""Whether the small font of `coopexp.reports.font` earns its place. About a minute.

python benchmarks/font.py
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

from harness import paired, report, trial

import coopexp as cx


def draw(small: bool) -> dict[str, float]:
    """Seconds for the example's figures: the first set, which cuts the font, and the second."""
    from coopexp.reports import font, graphs, style, trajectories

    if not small:
        style.families = lambda: [font.WHOLE]
    network = cx.graphs.required(cx.partitions.measured(cx.plants.paper()))
    simulation, seconds = cx.simulate(cx.synthesis.multipliers(network, cx.Spec())), {}
    with tempfile.TemporaryDirectory() as folder:
        for which in ("first", "later"):
            start = time.perf_counter()
            graphs.draw_network(network, Path(folder))
            trajectories.draw_simulation(network.partition, simulation, Path(folder))
            seconds[which] = time.perf_counter() - start
    return seconds


def row(which: str) -> dict[str, object]:
    ratios = paired(lambda: trial(draw, False)[which], lambda: trial(draw, True)[which], 3)
    return {"whole font over small": f"{which} set of figures", **ratios}


if __name__ == "__main__":
    report("font", [row("first"), row("later")])
