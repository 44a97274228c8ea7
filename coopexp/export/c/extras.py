"""The tables beside a step: for the start, and for the estimate after the reading."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.spread import Spread
from coopexp.errors import InputError
from coopexp.estimator.record import Estimators
from coopexp.estimator.settling import settling
from coopexp.export.c.steps import Step
from coopexp.network.links import INNOVATION
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.parameters import LOG
from coopexp.plants.plant import Plant

MAX_NUMBERS = 100_000  # Of the tables for one function. An export that needs more goes without it.


def start_tables(record: Estimators, steps: list[Step]) -> list[dict[str, Array]]:
    """Each estimator's deviations at the model's x0, and its inbox there."""
    plant = record.network.plant
    if plant.x0 is None:
        return [{} for _ in steps]
    x, inbox = np.split(record.H @ (plant.x0 - plant.offsets[0]), [record.slots])
    return [
        {"START": x[step.slots]} | ({"FIRST": inbox[step.inbox]} if len(step.inbox) else {})
        for step in steps
    ]


def update_tables(design: Design, steps: list[Step]) -> list[dict[str, Array]] | None:
    """For the innovations that each one hears, its own first; None if there is no such estimate.

    They are divided by their standard deviations, "SIZE", so that float can solve for them.
    """
    links, spread = design.network.links, None
    heard = [
        np.r_[step.sensors, links.output[step.inbox[links.kind[step.inbox] == INNOVATION]]]
        for step in steps
    ]
    numbers = sum(len(y) * (len(y) + len(s.slots)) for y, s in zip(heard, steps, strict=True))
    if numbers <= MAX_NUMBERS and design.network.plant.readings.cycle == 1:
        with suppress(InputError):
            spread = Spread.required(design, LOG.estimate)
    if spread is None:
        return None
    size = np.sqrt(spread.innovations[0].diagonal())
    cross, correlation = spread.cross[0] / size, spread.innovations[0] / np.outer(size, size)
    return [
        {"SIZE": size[y], "CROSS": cross[np.ix_(s.slots, y)], "CORRELATION": correlation[y][:, y]}
        if len(y)
        else {}
        for y, s in zip(heard, steps, strict=True)
    ]


def settling_tables(plant: Plant) -> dict[str, Array]:
    """The state that agrees with a sample (u, y), as X0 + SETTLE (sample − W0). Empty if large."""
    p, q = plant.D.shape
    if not 0 < plant.n * (p + q) <= MAX_NUMBERS or p + q > MAX_DENSE_ONCE:
        return {}
    x, u, y = plant.offsets
    unit = np.eye(q + p)
    return {
        "X0": x,
        "W0": np.r_[u, y],
        "SETTLE": settling(plant, np.ones(p, bool))(unit[:q], unit[q:]),
    }
