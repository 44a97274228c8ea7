"""What a point of a sweep costs, and what a second core brings. About 5 minutes.

python benchmarks/sweeps.py
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from typing import Any

from harness import report, trial

LIGHT = "synthesis.alpha=0.02,0.05,0.1,0.2 graph=required,overlap synthesis.gain_limit=30,100,300"
HEAVY = "plant=chain plant.size=8000 pipeline=design synthesis.gain_limit=range(100,116)"
TWO_CORES = "hydra/launcher=joblib hydra.launcher.n_jobs=2"


def sweep(overrides: str) -> dict[str, Any]:
    """The whole command on a new store, and the mean time between two finished points."""
    arguments = [sys.executable, "-m", "coopexp", "run", "-m", "tracking.uri=sqlite:///db"]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with subprocess.Popen(
            [*arguments, *overrides.split()], cwd=folder, stdout=subprocess.PIPE
        ) as process:
            ends = [time.perf_counter() for line in process.stdout or () if line.startswith(b"[")]
        return {
            "seconds": time.perf_counter() - start,
            "point": (ends[-1] - ends[0]) / (len(ends) - 1),
        }


if __name__ == "__main__":
    light, one, two = (trial(sweep, o, cap=600) for o in (LIGHT, HEAVY, f"{HEAVY} {TWO_CORES}"))
    rows = {
        "24 points of the example: seconds for each, after start-up": light["point"],
        "16 chains of 8,000: seconds on one core": one["seconds"],
        "the same: one core over two": one["seconds"] / two["seconds"],
    }
    report("sweeps", [{"what": name, "measured": value} for name, value in rows.items()])
