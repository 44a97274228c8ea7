"""`synthesis=patches` beside one solve, on plants with a spread of 0.4.

python benchmarks/patches.py levels      the mesh of 60 × 60 and the chain of 10,000; 1 minute
python benchmarks/patches.py pairs       100,000 on two workers; 3 minutes a pair, and 4 GB
python benchmarks/patches.py million     the whole command at 100,000 and 1,000,000; 6 minutes
python benchmarks/patches.py discrete    one solve of discrete chains up to 10,000; 1 minute

Memory is the largest sum over the process and its workers, sampled five times a second.
"""

from __future__ import annotations

import argparse
import contextlib
import statistics
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil
import scipy.sparse as sp
from harness import command, peak_megabytes, report, trial

import coopexp as cx

SPREAD, WORKERS = 0.4, 2


@contextlib.contextmanager
def watched() -> Iterator[dict[str, float]]:
    """The peak memory of this process with its workers, and of the largest worker."""
    peak, done = {"megabytes": 0.0, "worker MB": 0.0}, threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with contextlib.suppress(psutil.Error):
                own = psutil.Process()
                sizes = [p.memory_info().rss / 1e6 for p in (own, *own.children(recursive=True))]
                peak["megabytes"] = max(peak["megabytes"], sum(sizes))
                peak["worker MB"] = max([peak["worker MB"], *sizes[1:]])

    threading.Thread(target=watch, daemon=True).start()
    yield peak
    done.set()
    peak["megabytes"] = max(peak["megabytes"], peak_megabytes())


def designed(plant: cx.Plant, method: str, **settings: Any) -> dict[str, Any]:
    """One synthesis with its check, and the start of its workers."""
    import cvxpy  # noqa: F401  This process's imports are not timed.

    network = cx.graphs.required(cx.partitions.measured(plant))
    with watched() as peak:
        start = time.perf_counter()
        design = getattr(cx.synthesis, method)(network, cx.Spec(), **settings)
        seconds = time.perf_counter() - start
    return {"level": design.level, "max_gain": design.max_gain, "seconds": seconds, **peak}


def one_solve(kind: str, size: int) -> dict[str, Any]:
    return designed(getattr(cx.plants, kind)(size, spread=SPREAD), "multipliers")


def in_patches(kind: str, size: int, workers: int) -> dict[str, Any]:
    return designed(getattr(cx.plants, kind)(size, spread=SPREAD), "patches", workers=workers)


def stepped(size: int, period: float) -> dict[str, Any]:
    """The chain in Euler's steps, which keep it sparse."""
    p = cx.plants.chain(size, spread=SPREAD)
    A, B = sp.eye_array(p.n) + period * p.A, period * p.B
    plant = cx.Plant.from_matrices(A, B, p.C, subsystems=p.subsystems, period=period)
    return designed(plant, "multipliers")


def whole_command(size: int) -> dict[str, Any]:
    with watched() as peak:
        found = command(
            f"plant=chain plant.size={size} plant.spread={SPREAD} pipeline=design "
            f"synthesis=patches synthesis.workers={WORKERS}"
        )
    return {
        key: found.get(key) for key in ("status", "level", "seconds", "synthesis_seconds")
    } | peak


def compared(kind: str, size: int, workers: int, repeats: int) -> list[dict[str, Any]]:
    """Patches over one solve for each measure, from runs that alternate."""
    runs = [
        lambda: trial(one_solve, kind, size, cap=900),
        lambda: trial(in_patches, kind, size, workers),
    ]
    pairs = [[run() for run in runs[::way]][::way] for way in ([1, -1] * repeats)[:repeats]]
    rows = []
    for measure in ("level", "max_gain", "seconds", "megabytes", "worker MB"):
        peer = [p[0]["megabytes" if measure == "worker MB" else measure] for p in pairs]
        ours = [p[1][measure] for p in pairs]
        ratios = [b / a for a, b in zip(peer, ours, strict=True)]
        medians = map(statistics.median, (peer, ours, ratios))
        row = dict(zip(("one solve", "patches", "ratio"), medians, strict=True))
        row |= {"least": min(ratios), "most": max(ratios), "pairs": repeats}
        rows += [{"plant": f"{kind} {size}", "measure": measure, **row}] * any(ours)
    return rows


def levels(options: argparse.Namespace) -> list[dict[str, Any]]:
    return compared("mesh", 60, 0, 1) + compared("chain", 10_000, 0, 1)


def pairs(options: argparse.Namespace) -> list[dict[str, Any]]:
    return compared("chain", options.size, WORKERS, options.repeats)


def million(options: argparse.Namespace) -> list[dict[str, Any]]:
    return _growth(
        {n: trial(whole_command, n, cap=1200) for n in (options.size, 10 * options.size)}
    )


def discrete(options: argparse.Namespace) -> list[dict[str, Any]]:
    return _growth({n: trial(stepped, n, 0.05) for n in (1000, 10_000)})


def _growth(runs: dict[int, dict[str, Any]]) -> list[dict[str, Any]]:
    first = next(iter(runs.values()))["seconds"]
    return [
        {"estimators": n, **run, "time over the first": run.get("seconds", float("nan")) / first}
        for n, run in runs.items()
    ]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (levels, pairs, million, discrete)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--size", type=int, default=100_000, help="of pairs; a tenth of million")
    parser.add_argument("--repeats", type=int, default=2, help="of pairs")
    options = parser.parse_args()
    for name in options.parts:
        report(f"patches-{name}", parts[name](options))
