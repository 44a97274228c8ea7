"""What Figure 3 shows, for both of the ways in which it is drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array
from coopexp.simulation import Simulation

MAX_PANELS, MAX_STATES = 6, 5


@dataclass(frozen=True, eq=False)
class Panel:
    """One estimator's curves, a column for each state, with the heights of their labels."""

    title: str
    states: list[str]
    true: Array
    estimate: Array
    limits: tuple[float, float]
    label_heights: Array


def panels(partition: Partition, simulation: Simulation) -> list[Panel]:
    """A panel for each estimator, or for those with the most error energy if there are many."""
    chosen = np.argsort(-simulation.energies, kind="stable")[:MAX_PANELS]
    if partition.count <= MAX_PANELS:
        return [_panel(partition, simulation, k, "") for k in range(partition.count)]
    ranks = (f" (no. {i + 1} of {partition.count:,} by error energy)" for i in range(MAX_PANELS))
    return [_panel(partition, simulation, k, rank) for k, rank in zip(chosen, ranks, strict=True)]


def drawable(values: Array) -> Array:
    """The values, with gaps where they are too large for an axis."""
    return np.where(abs(values) < 1e100, values, np.nan)


def _panel(partition: Partition, simulation: Simulation, k: int, rank: str) -> Panel:
    held = partition.slots.of(k)
    worst = np.argsort(-abs(simulation.error[:, held]).sum(axis=0), kind="stable")
    slots = np.sort(held[worst[:MAX_STATES]])
    true = drawable(simulation.x[:, partition.state[slots]])
    estimate = drawable(true - simulation.error[:, slots])
    low, high = np.nanmin([true, estimate]), np.nanmax([true, estimate])
    span = high - low or 1.0
    title = f"Estimator {partition.names[k]}{rank}"
    title += f", {len(slots)} of {len(held)} states" if len(slots) < len(held) else ""
    names = [partition.plant.states[x] for x in partition.state[slots]]
    ends = np.nan_to_num(true[-1], nan=high)
    limits = (float(low - 0.06 * span), float(high + 0.06 * span))
    return Panel(title, names, true, estimate, limits, _spread(ends, 0.11 * span, low + span))


def _spread(heights: Array, gap: float, top: float) -> Array:
    """Move labels apart until `gap` lies between them, keeping them below `top`."""
    order, steps = np.argsort(heights), gap * np.arange(len(heights))
    lifted = np.minimum(np.maximum.accumulate(heights[order] - steps) + steps, top - steps[::-1])
    return lifted[np.argsort(order)]
