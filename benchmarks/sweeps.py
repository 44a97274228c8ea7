"""What a second core brings to a sweep of heavy points. About 5 minutes.

python benchmarks/sweeps.py
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from typing import Any

from harness import report, trial

HEAVY = "plant=chain plant.size=8000 pipeline=design synthesis.gain_limit=range(100,116)"
TWO_CORES = "hydra/launcher=joblib hydra.launcher.n_jobs=2"


def sweep(overrides: str) -> dict[str, Any]:
    """The whole command on a new store."""
    arguments = [sys.executable, "-m", "coopexp", "run", "-m", "tracking.uri=sqlite:///db"]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [*arguments, *overrides.split()], cwd=folder, capture_output=True, check=True
        )
        return {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    one, two = (trial(sweep, o, cap=600) for o in (HEAVY, f"{HEAVY} {TWO_CORES}"))
    rows = {
        "16 chains of 8,000: seconds on one core": one["seconds"],
        "the same: one core over two": one["seconds"] / two["seconds"],
    }
    report("sweeps", [{"what": name, "measured": value} for name, value in rows.items()])
