"""A log of 10⁶ rows for 20 states: speed beside statsmodels, and memory. About three minutes.

python benchmarks/estimate.py [ROWS]

statsmodels takes the same time for each row, so it runs on a tenth of them, from an array in
memory, and its time is scaled up. It keeps the predicted states and readings, and no covariances.
Times are the processor's, and a ratio is statsmodels' over ours.
"""

from __future__ import annotations

import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from harness import paired, report, trial

PLANT = "plant=chain plant.size=10 plant.period=0.1 partition=own synthesis=sparse pipeline=design"
SHARE = 10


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
    from statsmodels.tsa.statespace import kalman_filter as peer

    import coopexp as cx

    seconds("run", *PLANT.split(), "hydra.run.dir=run", "tracking.enabled=false")
    design, rng = cx.load_design("run"), np.random.default_rng(0)
    plant = design.network.plant
    assert plant.n == 20
    y = rng.standard_normal((rows, len(plant.sensors))).round(4)
    frame = pd.DataFrame(y, columns=plant.sensors).assign(time=np.arange(rows) / 10)
    holed = frame.copy()
    holed[list(plant.sensors)] = np.where(rng.random(y.shape) < 0.1, np.nan, y)
    for name, part in (("long", frame), ("short", frame[: rows // 10])):
        pyarrow.csv.write_csv(pa.table(part), f"{name}.csv")
    with (
        open("long.csv", encoding="utf-8") as lines,
        open("noted.csv", "w", encoding="utf-8") as to,
    ):
        to.writelines(line + "# a remark\n" * (k % 1000 == 999) for k, line in enumerate(lines))

    def statsmodels(log: Any) -> float:
        A, B, C = (M.toarray() for M in (plant.A, plant.B, plant.C))
        model = peer.KalmanFilter(len(C), *B.shape, transition=A, design=C, selection=B)
        model["state_cov"], model["obs_cov"] = np.eye(B.shape[1]), plant.R.toarray()
        model.bind(np.ascontiguousarray(log[list(plant.sensors)][: rows // SHARE]))
        model.initialize_known(np.zeros(plant.n), np.eye(plant.n))
        kept = peer.MEMORY_NO_PREDICTED_MEAN | peer.MEMORY_NO_FORECAST_MEAN
        model.set_conserve_memory(peer.MEMORY_CONSERVE & ~kept)
        start = time.process_time()
        model.filter()
        return (time.process_time() - start) * SHARE

    def library(log: Any, **options: Any) -> float:
        start = time.process_time()
        cx.estimate(design, log, **options)
        return time.process_time() - start

    ways = {
        "cx.estimate on a DataFrame": (frame, partial(library, frame)),
        "the same, from a start that is not rest": (
            frame,
            partial(library, frame, start=np.ones(plant.n)),
        ),
        "the same, filtered": (frame, partial(library, frame, estimate="filtered")),
        "the same, with 10% of the readings missing": (holed, partial(library, holed)),
        "the Kalman filter on a DataFrame": (frame, partial(library, frame, filter="kalman")),
    }
    for what, log, output in (
        ("CSV to Parquet", "long.csv", "a.parquet"),
        ("CSV with comments to Parquet", "noted.csv", "a.parquet"),
        ("CSV to CSV", "long.csv", "a.csv"),
    ):
        ways[f"the command, {what}"] = frame, partial(seconds, "estimate", "run", log, "-o", output)
    library(frame[:100], filter="kalman")  # Imports are not timed.
    found = [
        {"what": what, **paired(partial(statsmodels, log), way, 3)}
        for what, (log, way) in ways.items()
    ]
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
