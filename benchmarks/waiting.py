"""How long a user waits on the example: the first release over this tree. Under 3 minutes.

python benchmarks/waiting.py [RELEASED_TREE] [--repeats N]

Without RELEASED_TREE, the release is unpacked from git.
"""

from __future__ import annotations

import argparse
import compileall
import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import paired, report

RELEASE, ROOT = "a3d2fc4", Path(__file__).resolve().parents[1]
SWEEP = "-m synthesis.alpha=0.02,0.05,0.1,0.2 synthesis.gain_limit=30,50,100,300"
SETTLING = 4  # Points that still share their time with start-up, or finish all at once after it.


def lines(tree: Path, arguments: str) -> list[tuple[float, str]]:
    """What `coopexp run` prints in an empty folder, and when. The last entry is its end."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    environment.pop("MLFLOW_TRACKING_URI", None)
    command = [sys.executable, "-m", "coopexp", "run", *arguments.split()]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        ) as process:
            printed = [(time.perf_counter() - start, line) for line in process.stdout or ()]
        end = time.perf_counter() - start
        if process.returncode or not list(Path(folder).glob("mlartifacts/*/*/figures/fig3*.pdf")):
            raise SystemExit(f"'{arguments}' was not completed and tracked by {tree}.")
    return [*printed, (end, "")]


def run(tree: Path) -> float:
    """Seconds until the command ends."""
    return lines(tree, "experiment=paper")[-1][0]


def point(tree: Path) -> float:
    """The mean time between two finished points of a sweep."""
    ends = [when for when, line in lines(tree, SWEEP) if line.startswith("[")][SETTLING:]
    return (ends[-1] - ends[0]) / (len(ends) - 1)


def main(released: Path, repeats: int) -> None:
    """Measure both, after a run of each tree that fills the disk's cache."""
    for tree in (released, ROOT):
        compileall.compile_dir(tree / "coopexp", quiet=1)
        run(tree)
    rows = []
    for name, measure, count in (
        ("coopexp run experiment=paper in an empty folder", run, repeats),
        ("a point of a full sweep of the example", point, min(repeats, 3)),
    ):
        found = paired(*(functools.partial(measure, tree) for tree in (released, ROOT)), count)
        rows.append({"seconds for": name, "released": found.pop("peer"), **found})
    report("waiting", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if not options.released:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        main((options.released or Path(scratch)).resolve(), options.repeats)
