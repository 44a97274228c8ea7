"""Reading a text log of 10⁶ rows and 10 sensors, with comments and without. About 30 seconds.

python benchmarks/reading.py [ROWS]
"""

from __future__ import annotations

import functools
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import paired, report

import coopexp as cx
from coopexp.logs.hints import Hints
from coopexp.logs.samples import Log


def measure(rows: int, folder: Path) -> list[dict[str, Any]]:
    plant = cx.plants.chain(10)
    y = np.random.default_rng(0).standard_normal((rows, len(plant.sensors))).round(4)
    frame = pd.DataFrame(y, columns=plant.sensors).assign(time=np.arange(rows) / 10)
    lines = frame.to_csv(index=False).splitlines(keepends=True)

    def seconds(path: Path) -> float:
        start = time.process_time()
        assert sum(map(len, Log(path, plant, Hints()))) == rows
        return time.process_time() - start

    (plain := folder / "plain.csv").write_text("".join(lines))
    found = []
    for every in (1000, 100):
        marked = (x + "# valve opened\n" * (k % every == 1) for k, x in enumerate(lines))
        (commented := folder / "commented.csv").write_text("".join(marked))
        pair = (functools.partial(seconds, path) for path in (commented, plain))
        found.append({"what": f"a comment in {every} rows, over none", **paired(*pair)})
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(int(sys.argv[1]) if sys.argv[1:] else 10**6, Path(scratch))
    report("reading", results)
