"""Run each trial in a fresh process, with caps on time and memory, and report in Markdown."""

from __future__ import annotations

import contextlib
import io
import json
import multiprocessing
import os
import platform
import resource
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
GIGABYTES = 16


def trial(work: Callable[..., dict[str, Any]], *arguments: Any, cap: float = 300) -> dict[str, Any]:
    """What `work` returns, with its peak `megabytes`. Empty if it hits a cap."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_capped, args=(sender, work, arguments))
    process.start()
    sender.close()
    try:
        result = receiver.recv() if receiver.poll(cap) else {}
    except EOFError:
        result = {}
    if process.pid and not result:
        os.killpg(process.pid, signal.SIGKILL)
    process.join()
    print(f"{work.__name__}{arguments}: {result or 'hit a cap'}", file=sys.stderr, flush=True)
    return result


def paired(
    peer: Callable[[], float], ours: Callable[[], float], repeats: int = 5
) -> dict[str, float]:
    """The peer's measure over ours, from runs that alternate, so that both meet the same load."""
    pairs = [(peer(), ours()) if k % 2 else (ours(), peer())[::-1] for k in range(repeats)]
    ratios = [a / b for a, b in pairs]
    medians = {
        name: statistics.median(p[k] for p in pairs) for k, name in enumerate(("peer", "ours"))
    }
    return {
        "ratio": statistics.median(ratios),
        "least": min(ratios),
        "most": max(ratios),
        **medians,
    }


def command(overrides: str) -> dict[str, Any]:
    """`coopexp run` in an empty folder, imports included: its status, time and metrics."""
    from coopexp import cli

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        start = time.perf_counter()
        cli.dispatch(["run", *overrides.split(), "hydra.run.dir=run", "tracking.uri=sqlite:///db"])
        seconds, summary = (
            time.perf_counter() - start,
            json.loads(Path("run/summary.json").read_bytes()),
        )
    return {"status": summary["status"], "seconds": seconds, **summary["metrics"]}


def peak_megabytes() -> float:
    """This process's peak resident memory. `ru_maxrss` would include its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def report(name: str, rows: list[dict[str, Any]]) -> None:
    """Print a table, and keep it in `results/`."""
    import pandas as pd  # Not at the top, where every trial would pay for it.

    from coopexp.reports.text import cell

    table = pd.DataFrame(rows)
    lines = [list(table), ["---"] * table.shape[1], *(map(cell, r) for r in table.to_numpy(object))]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.5g")


def _capped(sender: Any, work: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]) -> None:
    os.setpgrp()
    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES << 30,) * 2)
    result = work(*arguments)
    sender.send(result | {"megabytes": result.get("megabytes", peak_megabytes())})
