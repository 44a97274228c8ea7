"""Gains and their certificate, as the tables of a run folder."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from coopexp import parquet
from coopexp.analysis.counting import Counting, counts
from coopexp.analysis.design import Design
from coopexp.errors import Failed, InputError, is_number
from coopexp.network.network import Network
from coopexp.numerics.arrays import Sparse, assemble, entries
from coopexp.parquet import Table
from coopexp.storage import metrics
from coopexp.storage.certificate import read_certificates, write_certificate
from coopexp.storage.feedback import read_feedback, write_feedback
from coopexp.storage.folder import RunFolder
from coopexp.storage.network import read_network

EVIDENCE = ["plant", "states", "disturbances", "sensors", "estimators", "partition", "edges"]
EVIDENCE += ["inputs", "P0", "links", "windows", "gains", "certificate", "control"]
GAINS = ["L", "K", "F"]
SIMULATED = ("trajectories", "error_norm", "energy", "deployed", "closed_loop")
FOUND = [f"{name}.*" for name in (*SIMULATED, "error_map", "estimates")] + ["fig3_*", "estimates_*"]


def write_design(design: Design, folder: RunFolder) -> None:
    """Write the gains, and the certificate with its weight. Its claim goes into the summary."""
    part, path, summary = design.network.partition, folder.path, folder.summary
    summary.alpha, summary.reference = float(design.alpha), list(map(float, design.reference))
    summary.tuning = {name: list(values) for name, values in design.tuning.items()}
    summary.counting = None
    if not np.array_equal(counts(part, design.counting), counts(part, "paper")):
        summary.counting, summary.format_version = design.counting, 3
    if design.certificate and (design.leak or design.input_leak):
        summary.format_version = 3
    for key in metrics.DESIGN:
        summary.metrics[key] = float(getattr(design, key))
        if not np.isfinite(summary.metrics[key]):
            del summary.metrics[key]
    if (law := design.feedback) and law.full_state:  # It has neither L nor K.
        del summary.metrics["max_gain"]
    write_feedback(law, folder)
    (i, j, L), (k, m, K) = entries(design.L), entries(design.K)
    actuator, state, F = entries(law.F if law else design.K[:0])
    slot = np.r_[i, k]
    parquet.write(
        path,
        "gains",
        estimator=np.r_[part.estimator[slot], design.network.sites[actuator]],
        matrix=parquet.labels(GAINS, np.repeat([0, 1, 2], [len(L), len(K), len(F)])),
        row=np.r_[part.state[slot], actuator],
        col=np.r_[j, part.state[m], state],
        value=np.r_[L, K, F],
    )
    write_certificate(design, folder)
    if design.history:
        series = [(name, k, x) for name, xs in design.history.items() for k, x in enumerate(xs)]
        names, steps, values = zip(*series, strict=True) if series else ((), (), ())
        parquet.write(
            path,
            "history",
            series=parquet.text(names),
            step=np.array(steps, int),
            value=np.array(values, float),
        )


def read_design(folder: RunFolder, network: Network | None = None) -> Design:
    """The stored design, not yet checked. Raises `Failed` if a gain uses what it cannot see."""
    summary, network = folder.summary, network or read_network(folder)
    L, K, F = _read_gains(folder, network)
    numbers: list[Any] = [summary.alpha, *summary.reference]
    if len(summary.reference) != 2 or not all(map(is_number, numbers)) or min(numbers[1:3]) <= 0:
        raise InputError(
            f"{folder.path / 'summary.json'} is damaged: α, γ and ω must be numbers, and the "
            f"reference positive. Restore it, or run again."
        )
    if summary.counting not in (None, "paper", "plain"):
        raise folder.damaged("counting")
    counting: Counting = "plain" if summary.counting == "plain" else "paper"
    history = {}
    if folder.has("history"):
        steps = Table(folder.path, "history")
        series, values = steps.column("series", str), steps.column("value", float)
        history = {name: values[series == name].tolist() for name in dict.fromkeys(series)}
    certificate, control, W = read_certificates(folder, network)
    reference, law = (numbers[1], numbers[2]), read_feedback(folder, F)
    estimators = Design(
        network, L, K, W, numbers[0], reference, certificate, history, summary.tuning, counting
    )
    return replace(estimators, feedback=law, control_certificate=control)


def _read_gains(folder: RunFolder, network: Network) -> tuple[Sparse, Sparse, Sparse]:
    """L, K and F."""
    gains, part = Table(folder.path, "gains"), network.partition
    (n, q), p = network.plant.Bu.shape, len(network.plant.sensors)
    which = gains.choice("matrix", GAINS if folder.summary.feedback else GAINS[:2])
    is_L, is_K, is_F = (which == k for k in range(len(GAINS)))
    estimator = gains.index("estimator", part.count)
    value = gains.column("value", float)
    row, col = gains.index("row", np.where(is_F, q, n)), gains.index("col", np.where(is_L, p, n))
    slot, fused = part.slot(estimator, row * ~is_F), part.slot(estimator[is_K], col[is_K])
    heard = network.hears(estimator[is_L], col[is_L])
    if (slot[~is_F] < 0).any() or (fused < 0).any() or not heard.all():
        raise Failed("A stored gain uses a state or a sensor that its estimator does not have.")
    if (estimator[is_F] != network.sites[row[is_F]]).any():
        raise Failed("A stored gain of F stands at an estimator that does not set its input.")
    return (
        assemble(slot[is_L], col[is_L], value[is_L], (part.size, p)),
        assemble(slot[is_K], fused, value[is_K], (part.size, part.size)),
        assemble(row[is_F], col[is_F], value[is_F], (q, n)),
    )


def withdraw_design(folder: RunFolder) -> None:
    """Remove a design that does not hold: it is never reported."""
    withdraw_findings(folder)
    for key in metrics.DESIGN:
        folder.summary.metrics.pop(key, None)
    write_feedback(None, folder)
    for name in ("gains", "certificate"):
        (folder.path / f"{name}.parquet").unlink(missing_ok=True)


def withdraw_findings(folder: RunFolder) -> bool:
    """Remove what was found out about the stored design, and say if there was anything."""
    found = [key for key in metrics.FINDINGS if folder.summary.metrics.pop(key, None) is not None]
    folder.summary.inexact.clear()
    for place, pattern in product([folder.path, folder.path / "figures"], FOUND):
        for file in list(place.glob(pattern)):
            file.unlink()
    return bool(found)


def load_design(run: str | Path) -> Design:
    """The design that a run folder holds. Pass it to `check` to repeat its certificate check."""
    return read_design(RunFolder.open(run))
