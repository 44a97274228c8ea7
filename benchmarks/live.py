"""The rooms, live: late packets and latency at each rate, and the memory of a long run.

python benchmarks/live.py                 about 4 minutes
python benchmarks/live.py --seconds 2     a quick look

The latency runs from the start of a sample, when its readings are published, to the arrival of the
next estimate at a subscriber. A rate holds if under 1% of the packets are late or lost.
"""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from harness import report

import coopexp as cx
from coopexp.live.broker import Broker
from coopexp.live.connection import Connection
from coopexp.live.topics import Topics
from coopexp.live.watch import Watch

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
import brokers  # noqa: E402

COMMAND = [sys.executable, "-m", "coopexp"]
PERIOD = 360  # Seconds.
RATES = (50, 100, 150, 200, 300, 400, 600, 800)


def played(folder: Path, broker: Broker, samples: int, rate: float | None) -> dict[str, Any]:
    rows = pd.read_csv(ROOT / "examples/rooms.csv")
    rows = rows.iloc[np.arange(samples) % len(rows)].assign(time=np.arange(samples) / 10)
    rows.to_csv(folder / "log.csv", index=False)
    flags = ["--broker", str(broker), *(["--speed", str(PERIOD * rate)] if rate else [])]
    command = [*COMMAND, "live", "run", "--log", "log.csv", "-o", "out.csv", *flags]
    watch, times, latencies, sizes = Watch(cx.load_design(folder / "run"), Topics()), [], [], []
    with (
        Connection(broker, watch.topics) as connection,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process,
    ):
        while process.poll() is None:
            for name, estimate in watch.read(connection.poll(0.1)):
                if not 0 < estimate["sample"] <= samples:
                    continue
                times.append(time.time())
                latencies.append(times[-1] - estimate["time"] + 1 / (rate or np.inf))
                counts = {key: watch.total(key) for key in ("due", "lost")}
                if not rate and name == "hall" and estimate["sample"] == samples - 100:
                    sizes = [p.memory_info().rss for p in psutil.Process(process.pid).children()]
    row = {"samples": samples, "per second": (samples - 1) / (times[-1] - times[0])}
    if not rate:
        return row | {"megabytes of a node": max(sizes) / 1e6}
    median, high = 1000 * np.percentile(latencies, [50, 99])
    return row | {"% late": 100 * counts["lost"] / counts["due"], "ms": median, "ms, 99%": high}


def trials(folder: Path, kind: str, seconds: float) -> Iterator[dict[str, Any]]:
    with brokers.running(kind, folder) as broker:
        for rate in RATES:
            row = played(folder, broker, round(rate * seconds), rate)
            yield {"broker": kind, "rate": rate} | row
            if row["% late"] >= 1:
                break
        for samples in (round(100 * seconds), round(1000 * seconds)):
            yield {"broker": kind, "rate": "lock-step"} | played(folder, broker, samples, None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=10, help="at each rate; at least 2")
    parser.add_argument("--broker", choices=brokers.KINDS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        keys = "plant.time_unit=h pipeline=design tracking.enabled=false hydra.run.dir=run"
        design = [*COMMAND, "design", str(ROOT / "examples/rooms.yaml"), *keys.split()]
        subprocess.run(design, check=True, stdout=subprocess.DEVNULL)
        kinds = [options.broker] if options.broker else brokers.KINDS
        rows = [row for kind in kinds for row in trials(Path(name), kind, options.seconds)]
    report("live", rows)
