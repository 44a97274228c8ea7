"""What becomes of each kind of record that a stage gives: its files, metrics and one line."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np

from coopexp import tables
from coopexp.analysis.certificate import Verdict
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation
from coopexp.errors import is_number, listing
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.plants.plant import Plant
from coopexp.runs.cache import digest
from coopexp.simulation import Simulation
from coopexp.storage.design import write_design
from coopexp.storage.folder import RunFolder, Summary
from coopexp.storage.network import write_network
from coopexp.storage.simulation import (
    write_simulation,
)
from coopexp.synthesis.diagnosis.obstacles import Diagnosis

log = logging.getLogger(__name__)

DESIGN_METRICS = ("gamma", "omega", "level", "max_gain")


def counted(count: int, noun: str) -> str:
    """`count` with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@singledispatch
def publish(record: Any, folder: RunFolder, records: dict[str, Any]) -> str:
    """Store a record, and describe it. A mapping of names to numbers becomes metrics."""
    if not isinstance(record, Mapping):
        return ""
    numbers = {str(key): float(value) for key, value in record.items() if is_number(value)}
    folder.summary.metrics.update(numbers)
    return ", ".join(f"{key} {value:.4g}" for key, value in numbers.items())


@publish.register
def _(plant: Plant, folder: RunFolder, records: dict[str, Any]) -> str:
    folder.summary.digests["plant"] = digest(plant.A, plant.B, plant.C, plant.noise)
    sizes = {"state": plant.n, "disturbance": plant.B.shape[1], "sensor": len(plant.sensors)}
    return ", ".join(counted(count, noun) for noun, count in sizes.items())


@publish.register
def _(partition: Partition, folder: RunFolder, records: dict[str, Any]) -> str:
    low, high = partition.orders.min(), partition.orders.max()
    orders = str(low) if low == high else f"{low} to {high}"
    return f"{counted(partition.count, 'estimator')} of order {orders}"


@publish.register
def _(network: Network, folder: RunFolder, records: dict[str, Any]) -> str:
    write_network(network, folder.path)
    part, edges, links = network.partition, len(network.edges), len(network.links)
    folder.summary.metrics.update(
        estimators=part.count, max_order=int(part.orders.max()), edges=edges, links=links
    )
    fusion = int(network.links.fusion.sum())
    kinds = f"{links - fusion:,} coupling, {fusion:,} fusion"
    return f"{counted(edges, 'edge')}, {counted(links, 'link')} ({kinds})"


@publish.register
def _(diagnosis: Diagnosis, folder: RunFolder, records: dict[str, Any]) -> str:
    network, blind = records["network"], diagnosis.undetectable
    part, links, k = network.partition, network.links, np.arange(network.partition.count)
    tables.write(
        folder.path,
        "diagnosis",
        estimator=k,
        order=part.orders,
        sensors=part.sensors.sizes,
        links_in=np.bincount(links.target, minlength=part.count),
        links_out=np.bincount(links.source, minlength=part.count),
        detectable=~np.isin(k, blind),
    )
    names = listing((part.names[k] for k in blind), len(blind)) or "none"
    return f"locally undetectable estimators: {names}; the LMIs would take {diagnosis.cost}"


@publish.register
def _(design: Design, folder: RunFolder, records: dict[str, Any]) -> str:
    if design.network is not records.get("network"):  # A baseline brings its own.
        publish(design.network, folder, records)
    write_design(design, folder.path)
    design_summary(design, folder.summary)
    # Levels are comparable only if the same errors are weighed against the same disturbances.
    S = design.network.partition.S
    folder.summary.digests["weight"] = digest(S.T @ design.W @ S, design.error_system.c)
    level = f"level {design.level:.4g}, " if design.certificate else ""
    return f"{level}largest gain {design.max_gain:.3g}"


@publish.register
def _(verdict: Verdict, folder: RunFolder, records: dict[str, Any]) -> str:
    return "holds" if verdict else "none"


@publish.register
def _(simulation: Simulation, folder: RunFolder, records: dict[str, Any]) -> str:
    write_simulation(simulation, records["design"].network.partition, folder.path)
    if not math.isfinite(simulation.error_energy):
        log.warning("error_energy is left out: it overflows. Shorten simulation.horizon.")
    values = {"error_energy": simulation.error_energy, "energy_bound": simulation.energy_bound}
    publish(values, folder, records)
    return f"{counted(len(simulation.times), 'sample')} up to t = {simulation.times[-1]:g}"


@publish.register
def _(evaluation: Evaluation, folder: RunFolder, records: dict[str, Any]) -> str:
    publish(vars(evaluation), folder, records)
    folder.summary.inexact.update(evaluation.inexact)
    return ""


def design_summary(design: Design, summary: Summary) -> None:
    """Enter the part of a design that no table holds."""
    summary.alpha, summary.reference = float(design.alpha), list(map(float, design.reference))
    summary.tuning = {name: list(values) for name, values in design.tuning.items()}
    values = {key: float(getattr(design, key)) for key in DESIGN_METRICS}
    summary.metrics.update({key: value for key, value in values.items() if np.isfinite(value)})


def withdraw_design(folder: RunFolder) -> None:
    """Remove a design that turned out not to hold: it is never reported."""
    for key in DESIGN_METRICS:
        folder.summary.metrics.pop(key, None)
    for name in ("gains", "certificate"):
        (folder.path / f"{name}.parquet").unlink(missing_ok=True)
