"""`synthesis=distributed` on two Dask workers, beside one solve, on chains. About 5 minutes.

python benchmarks/consensus.py
"""

from __future__ import annotations

import logging
import time
from typing import Any

from harness import peak_megabytes, report, trial
from scale import ALPHA, KAPPA, chain, coopexp

import coopexp as cx

WORKERS = 2


def consensus(size: int) -> dict[str, Any]:
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, silence_logs=logging.CRITICAL, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(load)
        idle, before = max(client.run(peak_megabytes).values()), client.run(time.process_time)
        network, spec, start = (
            chain(size, None),
            cx.Spec(ALPHA, gain_limit=KAPPA),
            time.perf_counter(),
        )
        design = cx.synthesis.distributed(network, spec, scheduler=cluster.scheduler_address)
        seconds, after = time.perf_counter() - start, client.run(time.process_time)
        return {
            "rounds": len(design.history["agreed_level"]),
            "level": design.level,
            "seconds": seconds,
            "worker seconds": max(after[worker] - before[worker] for worker in after),
            "worker MB": max(client.run(peak_megabytes).values()),
            "idle worker MB": idle,
        }


def load() -> None:
    import coopexp.synthesis.consensus.block  # noqa: F401  Imports are not timed.


def row(size: int) -> dict[str, Any]:
    found, peer = trial(consensus, size, cap=1200), trial(coopexp, size)
    ratios = {
        f"{name} / one solve": found[ours] / peer[theirs]
        for name, ours, theirs in (
            ("level", "level", "level"),
            ("time", "seconds", "seconds"),
            ("worker MB", "worker MB", "megabytes"),
        )
    }
    found["coordinator MB"] = found.pop("megabytes")
    return {"estimators": size, **found, **ratios}


if __name__ == "__main__":
    report("consensus", [row(size) for size in (100, 1000, 10_000)])
