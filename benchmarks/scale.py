"""Time and memory against size: coopexp, a plain CVXPY script, and python-control's `lqe`.

python benchmarks/scale.py            about 10 minutes
python benchmarks/scale.py --large    also the largest plants; 20 minutes and 7 GB
python benchmarks/scale.py --plot     only draw the kept results
"""

from __future__ import annotations

import argparse
import logging
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from harness import RESULTS, command, report, trial

import coopexp as cx

ALPHA, KAPPA = 0.01, 100
LARGE = [
    "plant=mesh plant.size=100 synthesis.gain_limit=100",
    "plant=platoon plant.size=1000 synthesis.gain_limit=100",
    "plant=grid plant.path=case9241pegase",
    "plant=chain plant.size=100000 synthesis.gain_limit=100",
]


def chain(size: int, estimators: int | None) -> Any:
    return cx.graphs.required(cx.partitions.measured(cx.plants.chain(size), estimators))


def coopexp(size: int, estimators: int | None = None, limit: Any = KAPPA) -> dict[str, Any]:
    import cvxpy  # noqa: F401  No contestant's imports are timed.

    network, inside, handler = chain(size, estimators), [], logging.Handler()
    handler.emit = lambda record: inside.append(getattr(record, "solver_seconds", 0))
    logging.getLogger("coopexp").addHandler(handler)
    logging.getLogger("coopexp").setLevel(logging.DEBUG)
    method, spec = cx.synthesis.multipliers, cx.Spec(ALPHA, gain_limit=limit)
    start = time.perf_counter()
    level = method(network, spec).level
    return {"seconds": time.perf_counter() - start, "level": level, "in_solver": sum(inside)}


def script(size: int, estimators: int | None = None) -> dict[str, Any]:
    from script import level

    warnings.simplefilter("ignore")
    network, start = chain(size, estimators), time.perf_counter()
    return {"level": level(network, ALPHA, KAPPA), "seconds": time.perf_counter() - start}


def lqe(size: int) -> dict[str, Any]:
    import control

    plant, start = cx.plants.chain(size), time.perf_counter()
    control.lqe(*(M.toarray() for M in (plant.A, plant.B, plant.C)), np.eye(size), np.eye(size))
    return {"seconds": time.perf_counter() - start}


def measure() -> None:
    sizes = {
        coopexp: [10, 100, 300, 1000, 3000, 10_000],
        script: [10, 100, 300, 1000],
        lqe: [10, 100, 300, 600],
    }
    runs = {(work.__name__, n): trial(work, n) for work, ns in sizes.items() for n in ns}
    report("scale", [{"what": what, "size": n, **found} for (what, n), found in runs.items()])

    runs["coopexp", "8 × 24"], runs["script", "8 × 24"] = (
        trial(coopexp, 96, 8),
        trial(script, 96, 8),
    )
    for (what, n), found in runs.items():
        if what == "script" and abs(found["level"] / runs["coopexp", n]["level"] - 1) > 0.005:
            raise SystemExit(f"The levels of coopexp and the script differ at size {n}.")
    small, big = (
        trial(command, f"plant=chain plant.size={n} synthesis.gain_limit={KAPPA}")
        for n in (1000, 10_000)
    )
    seconds = {key: found.get("seconds", np.nan) for key, found in runs.items()}
    ratios = {
        "chain of 1,000: script over coopexp": seconds["script", 1000] / seconds["coopexp", 1000],
        "8 estimators of 24 states: script over coopexp": seconds["script", "8 × 24"]
        / seconds["coopexp", "8 × 24"],
        "chain of 600: lqe over coopexp's chain of 1,000": seconds["lqe", 600]
        / seconds["coopexp", 1000],
        "chain of 10,000: synthesis over time in the solver": seconds["coopexp", 10_000]
        / runs["coopexp", 10_000]["in_solver"],
        "chain of 10,000: whole command over its synthesis": big["seconds"]
        / big["synthesis_seconds"],
        "whole command, 1,000 to 10,000: growth of time": big["seconds"] / small["seconds"],
        "whole command, 1,000 to 10,000: growth of memory": big["megabytes"] / small["megabytes"],
        "chain of 3,000: gain_limit=auto over a fixed limit": trial(coopexp, 3000, None, "auto")[
            "seconds"
        ]
        / seconds["coopexp", 3000],
    }
    report("ratios", [{"ratio": name, "measured": value} for name, value in ratios.items()])


def plot(folder: Path) -> None:
    """Draw the kept results."""
    import pandas as pd
    from matplotlib.figure import Figure

    from coopexp.reports.style import BLACK, BLUE, PAGE, RED, plain_log, save, styled

    table = pd.read_csv(RESULTS / "scale.csv")
    looks = {
        "coopexp": ("coopexp", RED, "o-"),
        "script": ("one CVXPY constraint for each estimator", BLUE, "s--"),
        "lqe": ("centralised lqe", BLACK, "^:"),
    }
    with styled():
        figure = Figure(figsize=(PAGE, 2.7), layout="constrained")
        labels = {"seconds": "design time (s)", "megabytes": "peak memory (MB)"}
        for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
            for what, (name, colour, line) in looks.items():
                rows = table[table.what == what]
                axes.loglog(rows["size"], rows[column], line, color=colour, ms=3, label=name)
            axes.set(xlabel="masses in the chain", ylabel=label)
            plain_log(axes.xaxis)
            plain_log(axes.yaxis)
        axes.set_ylim(100, 1000)
        axes.set_yticks([100, 200, 500, 1000])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        save(figure, folder, "scale")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--plot", action="store_true")
    options = parser.parse_args()
    if not options.plot:
        measure()
    if options.large:
        runs = [{"run": o, **trial(command, f"{o} pipeline=design", cap=900)} for o in LARGE]
        columns = ("run", "status", "level", "synthesis_seconds", "megabytes")
        report("large", [{key: run.get(key) for key in columns} for run in runs])
    plot(RESULTS)
