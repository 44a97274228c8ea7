"""The time and memory that the exported C takes for a step of all estimators. Under a minute.

python benchmarks/c_step.py
"""

from __future__ import annotations

import statistics
import subprocess
import tempfile
from pathlib import Path

from harness import report

import coopexp as cx
from coopexp.export.c.folder import write_sources
from coopexp.export.c.sources import sources

PERIOD = 0.01
DRIVER = r"""
#include "coop_network.h"
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { ROWS = 1000, FIELDS = COOP_NETWORK_INPUTS + COOP_NETWORK_SENSORS };

int main(void)
{
    static coop_network net;
    static REAL rows[ROWS][FIELDS], x[COOP_NETWORK_STATES];
    double steps = 0;

    for (int i = 0; i < ROWS * FIELDS; i++) {
        rows[i / FIELDS][i % FIELDS] = (REAL)rand() / RAND_MAX;
    }
    coop_network_init(&net);
    const clock_t start = clock();
    for (; clock() - start < CLOCKS_PER_SEC / 5; steps += ROWS) {
        for (int k = 0; k < ROWS; k++) {
            coop_network_step(&net, rows[k], rows[k] + COOP_NETWORK_INPUTS);
            coop_network_estimates(&net, x);
        }
    }
    printf("%g %zu %g\n", 1e9 * (clock() - start) / CLOCKS_PER_SEC / steps, sizeof net, x[0]);
    return 0;
}
"""


def measured(design: cx.Design, real: str) -> dict[str, float]:
    """CPU nanoseconds for a step, as the median of five runs, and the bytes of data and code."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def output(*command: str) -> str:
            return subprocess.check_output(command, cwd=folder, text=True)

        write_sources(sources(design, "benchmark", PERIOD, real).files, folder)
        (folder / "main.c").write_text(DRIVER)
        output("cc", "-std=c99", "-O2", "-c", *(file.name for file in folder.glob("coop_*.c")))
        objects = [file.name for file in folder.glob("*.o")]
        output("cc", "-std=c99", "-O2", f"-DREAL={real}", "main.c", *objects, "-o", "main")
        runs = [output("./main").split() for _ in range(5)]
        return {
            "nanoseconds": statistics.median(float(run[0]) for run in runs),
            "RAM bytes": int(runs[0][1]),
            "code and table bytes": int(output("size", "-t", *objects).splitlines()[-1].split()[0]),
        }


def rows(name: str, design: cx.Design) -> list[dict[str, object]]:
    network = design.network
    sizes = {"states": network.plant.n, "estimators": network.partition.count}
    return [
        {
            "plant": name,
            **sizes,
            "links": len(network.links),
            "type": real,
            **measured(design, real),
        }
        for real in ("double", "float")
    ]


def local(plant: cx.Plant) -> cx.Design:
    network = cx.graphs.required(cx.partitions.measured(plant))
    return cx.synthesis.multipliers(network, cx.Spec(gain_limit=100))


if __name__ == "__main__":
    designs = {
        "example, discrete": cx.design(cx.plants.paper().sampled(PERIOD)),
        "chain of 10, discrete": cx.design(cx.plants.chain(10).sampled(PERIOD), seconds=10),
        "chain of 10, held": local(cx.plants.chain(10)),
        "chain of 100, held": local(cx.plants.chain(100)),
    }
    report("c_step", [row for name, design in designs.items() for row in rows(name, design)])
