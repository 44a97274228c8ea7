"""A log of 10⁶ rows for 20 states: speed beside filterpy, and memory. About 90 seconds.

python benchmarks/estimate.py [ROWS]

filterpy's loop takes the same time for each row, so it runs on a twentieth of them, from arrays
in memory, and its time is scaled up.
"""

from __future__ import annotations

import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from harness import paired, report, trial

PLANT = "plant=chain plant.size=10 plant.period=0.1 partition=own synthesis=sparse pipeline=design"
SHARE = 20


def command(log: str, output: str) -> dict[str, Any]:
    """`coopexp estimate` in this process, for its peak memory."""
    from coopexp import cli

    with contextlib.redirect_stdout(io.StringIO()):
        return {"status": cli.dispatch(["estimate", "run", log, "-o", output])}


def seconds(*arguments: str) -> float:
    """The processor time of a whole command, start-up and figure included."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "coopexp", *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measure(rows: int) -> list[dict[str, Any]]:
    import numpy as np
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv
    from filterpy.kalman import KalmanFilter

    import coopexp as cx

    seconds("run", *PLANT.split(), "hydra.run.dir=run", "tracking.enabled=false")
    design, rng = cx.load_design("run"), np.random.default_rng(0)
    plant = design.network.plant
    assert plant.n == 20
    y = rng.standard_normal((rows, len(plant.sensors))).round(4)
    frame = pd.DataFrame(y, columns=plant.sensors).assign(time=np.arange(rows) / 10)
    holed = frame.assign(**{plant.sensors[0]: np.where(np.arange(rows) % 10, np.nan, y[:, 0])})
    for name, part in (("long", frame), ("short", frame[: rows // 10])):
        pyarrow.csv.write_csv(pa.table(part), f"{name}.csv")

    def filterpy() -> float:
        peer = KalmanFilter(plant.n, len(plant.sensors))
        peer.F, peer.H, peer.Q = (M.toarray() for M in (plant.A, plant.C, plant.B @ plant.B.T))
        priors, start = np.empty((rows // SHARE, plant.n)), time.process_time()
        for k in range(len(priors)):
            priors[k] = peer.x[:, 0]
            peer.update(y[k])
            peer.predict()
        return (time.process_time() - start) * SHARE

    def library(log: Any) -> float:
        start = time.process_time()
        cx.estimate(design, log)
        return time.process_time() - start

    ways = {
        "cx.estimate on a DataFrame": lambda: library(frame),
        "the same, one sensor at a tenth of the rate": lambda: library(holed),
        "the command, CSV to Parquet": lambda: seconds(
            "estimate", "run", "long.csv", "-oa.parquet"
        ),
        "the command, CSV to CSV": lambda: seconds("estimate", "run", "long.csv", "-oa.csv"),
    }
    found = [{"what": what, **paired(filterpy, way, 3)} for what, way in ways.items()]
    for output in ("a.parquet", "a.csv"):
        short, long = (trial(command, f"{k}.csv", output)["megabytes"] for k in ("short", "long"))
        what = f"megabytes at all rows over a tenth, to {Path(output).suffix}"
        found.append({"what": what, "ratio": long / short, "ours": long})
    return found


if __name__ == "__main__":
    from threadpoolctl import threadpool_limits

    from coopexp.notices import silenced

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), silenced():
        import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be limited.

        with threadpool_limits(1):
            results = measure(int(sys.argv[1]) if sys.argv[1:] else 10**6)
    report("estimate", results)
