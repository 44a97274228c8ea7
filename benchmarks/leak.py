"""The coupling links of sampled plants at a certified leak of 10⁻⁴, by the whole command.

python benchmarks/leak.py            about 2 minutes
python benchmarks/leak.py --large    also a chain of 10,000; 5 minutes more
"""

from __future__ import annotations

import argparse
from typing import Any

from harness import command, report, trial

import coopexp as cx

KEYS = "partition=own synthesis=auto synthesis.leak=1e-4 pipeline=design"
CHAIN = "plant=chain plant.size={} plant.period=0.1"


def row(plant: Any, overrides: str) -> dict[str, Any]:
    found = trial(command, f"{overrides} {KEYS}", cap=1800)
    exact = len(cx.partitions.own(plant).drivers()[0])
    columns = ("status", "estimators", "links", "leak", "level", "seconds", "megabytes")
    return {"run": overrides, "exact": exact} | {key: found.get(key) for key in columns}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--large", action="store_true")
    sizes = [1000, 10_000] if parser.parse_args().large else [1000]
    grid = "plant=grid plant.path=case39 plant.period=0.02"
    rows = [
        row(cx.plants.chain(30).sampled(0.1), CHAIN.format(30)),
        row(cx.plants.grid("case39").sampled(0.02), grid),
    ]
    limited = f"{CHAIN} synthesis.gain_limit=100"
    rows += [row(cx.plants.chain(size).sampled(0.1), limited.format(size)) for size in sizes]
    report("leak", rows)
