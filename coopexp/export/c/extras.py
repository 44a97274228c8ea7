"""The tables beside a step: for the start, the estimate after the reading, and the limits."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.spread import Spread
from coopexp.errors import InputError
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.estimator.running import Running
from coopexp.estimator.settling import settling
from coopexp.export.c.steps import Step
from coopexp.export.c.words import literals
from coopexp.network.links import INNOVATION
from coopexp.numerics.arrays import Array, entries
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.parameters import LOG
from coopexp.plants.plant import Plant

MAX_NUMBERS = 100_000  # Of the tables for one function. An export that needs more goes without it.


def start_tables(record: Estimators, steps: list[Step]) -> list[dict[str, Array]]:
    """Each estimator's deviations at the model's x0, and its inbox there."""
    plant = record.network.plant
    if plant.x0 is None:
        return [{} for _ in steps]
    running = Running(record, record.delay)
    running.start(plant.x0 - plant.offsets[0])
    x, inbox = np.split(running.cells, [record.slots])
    return [
        {"START": x[step.slots]} | ({"FIRST": inbox[step.inbox]} if len(step.inbox) else {})
        for step in steps
    ]


def queue_tables(record: Estimators) -> dict[str, Array]:
    """The signals under way at the start, the oldest first, as a sparse matrix on the states."""
    if not (record.delay and (signals := len(record.distinct[0]))):
        return {}
    row, state, weight = entries(Loop(record, record.delay).H[record.slots :])
    age, signal = np.divmod(row, signals)
    if not len(row):
        return {}
    plant, where = record.network.plant, np.c_[record.delay - 1 - age, signal, state]
    stated = {} if plant.x0 is None else {"STATED": plant.x0}
    return {"WHERE": where, "WEIGHT": weight, "REST": plant.offsets[0], **stated}


def limit_literals(record: Estimators, real: str) -> list[list[str | None]]:
    """The lowest and the highest command of each input, or None where there is no limit."""
    limits = record.feedback.limits if record.feedback else np.zeros((0, 2))
    most = np.finfo(np.float32 if real == "float" else float).max
    return [
        [literals(x, real)[0] if abs(x) <= most else None for x in row[:, None]] for row in limits
    ]


def update_tables(design: Design, steps: list[Step]) -> list[dict[str, Array]] | None:
    """For the innovations that each one hears, its own first; None if there is no such estimate.

    Axis 0 runs over the phases. They are divided by their standard deviations, "SIZE", so that
    float can solve for them.
    """
    links, spread = design.network.links, None
    timely = (links.kind == INNOVATION) & (not design.estimators.delay)
    heard = [np.r_[step.sensors, links.output[step.inbox[timely[step.inbox]]]] for step in steps]
    numbers = sum(len(y) * (len(y) + len(s.slots)) for y, s in zip(heard, steps, strict=True))
    known = design.feedback and design.feedback.full_state
    if numbers * design.network.plant.readings.cycle <= MAX_NUMBERS and not known:
        with suppress(InputError):
            spread = Spread.required(design, LOG.estimate)
    if spread is None:
        return None
    size = np.sqrt(np.einsum("kii->ki", spread.innovations))[:, None]
    cross, correlation = spread.cross / size, spread.innovations / (size * size.mT)
    return [
        {
            "SIZE": size[:, 0, y],
            "CROSS": cross[:, s.slots[:, None], y],
            "CORRELATION": correlation[:, y[:, None], y],
        }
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
