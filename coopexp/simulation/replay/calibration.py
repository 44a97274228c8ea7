"""A plant with the noise sizes that make a log most likely, and what to say of them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from coopexp.errors import Failed, InputError, listing
from coopexp.logs.hints import Hints
from coopexp.logs.samples import Log
from coopexp.logs.timing import Timing
from coopexp.numerics.arrays import Array, diagonal, tidy
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.kalman.filter import Kalman, most_rows
from coopexp.simulation.kalman.prior import Priors
from coopexp.simulation.kalman.sizes import Sizes, Verdict, most_likely
from coopexp.simulation.kalman.steps import Steps
from coopexp.simulation.kalman.system import Record, System
from coopexp.simulation.replay.advice import MEMORY
from coopexp.simulation.replay.central import Recorder
from coopexp.simulation.replay.pieces import at_least
from coopexp.simulation.replay.start import given_start
from coopexp.simulation.replay.tally import Tally

log = logging.getLogger(__name__)

MOST_ROWS = 50_000  # They give a size to about 1%, and each pass of the search takes them all.
SPARE = 5  # Readings beyond the unknowns, which are the start and the sizes.
SAID = {
    Verdict.AT_RESOLUTION: "The noise of {} is kept at that of rounding the readings.",
    Verdict.VANISHING: "The log cannot determine {}: 0 is as likely as the small size given.",
    Verdict.UNDETERMINED: (
        "The log cannot determine {}, not even within a factor of 2. Set that from what you know, "
        "or fit a log with more rows or sensors."
    ),
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """What `fit` finds in a log.

    `plant` has the new sizes. `sizes` has each one's `kind`, `old` and `new` value, and `error`,
    the standard error of its logarithm, or NaN if the log does not determine it. `innovations` has
    each sensor's RMS and correlation under Kalman's filter, before and after.
    """

    plant: Plant
    sizes: pd.DataFrame
    innovations: pd.DataFrame
    rows: int
    notes: list[str]


def calibrated(plant: Plant, source: Any, hints: Hints) -> Fitted:
    """The disturbances' old sizes count as 1."""
    given_start(plant, "fit")  # Refuses an operating point that is no equilibrium.
    steps, table = Steps(plant, by_channel=True), Log(source, plant, hints)
    most = min(MOST_ROWS, most_rows(steps))
    pieces = at_least(most + 1, iter(Timing(table, plant)))
    if table.codes.named:
        raise InputError(
            "A code would be fitted as noise. " + ". ".join(table.codes.named.values())
        )
    whole = Record.joined(map(Recorder(plant), pieces))
    if len(np.unique(whole.lengths)) > most // len(steps.parts):  # Each has a Q for each channel.
        most = most * 10 // (10 + len(steps.parts))
    record = whole.part(slice(most))
    readings = np.vstack([p.samples.y for p in pieces])[:most]
    _require_information(plant, readings)
    system = System.of(steps, record)
    if not np.isfinite(system.step.Q).all():
        raise Failed("The unstable plant overflows in a gap of the log. Split the log there.")
    found = most_likely(system, plant.n, np.array([*map(resolution, readings.T)]) / 12**0.5)
    r, s = np.split(found.factors, [len(plant.sensors)])
    B, Dv = (tidy(M @ diagonal(s)) for M in (plant.B, plant.Dv))
    new = replace(plant, noise=plant.noise * r, B=B, Dv=Dv)

    known = [verdict is Verdict.DETERMINED for verdict in found.verdicts]
    sizes = pd.DataFrame(
        {
            "kind": ["noise"] * len(r) + ["disturbance"] * len(s),
            "old": np.r_[plant.noise, np.ones(len(s))],
            "new": np.r_[new.noise, s],
            "error": np.where(known, found.errors, np.nan),
        },
        pd.Index([*plant.sensors, *plant.disturbances], name="name"),
    )
    innovations = _innovations(plant, record, "before").join(_innovations(new, record, "after"))
    notes = [f"Only the first {most:,} rows are used."] * (len(whole.y) > most)
    notes += _notes(found, sizes.index, innovations, np.isfinite(readings).sum(axis=0))
    for note in notes:
        log.warning("%s", note)
    return Fitted(new, sizes, innovations, len(record.y), table.notes + notes)


def resolution(readings: Array) -> float:
    """The step of the grid that a sensor's readings lie on, or 0.

    >>> round(resolution(np.array([20.9, 21.22, 21.22, 21.55, 21.87, 22.51, 20.9])), 2)
    0.32
    >>> resolution(np.array([1.5, 12.25, 30.0]))
    0.01
    """
    values = np.unique(given := readings[np.isfinite(readings)])
    if len(steps := np.diff(values)) > 2 and len(values) < len(given):
        multiples = steps / steps.min()  # A converter's step, which the log's decimals blur.
        if np.mean(abs(multiples - np.rint(multiples)) < 0.1) > 0.9:
            return float(steps.min())
    for digits in range(13 * bool(len(values))):
        if np.allclose(values.round(digits), values, rtol=1e-14, atol=0):
            return 10.0**-digits
    return 0.0


def _require_information(plant: Plant, readings: Array) -> None:
    least = plant.n + len(plant.sensors) + plant.B.shape[1] + SPARE
    if (count := int(np.isfinite(readings).sum())) < least:
        raise InputError(
            f"The log has {count} readings, and the start and the sizes of this model take at "
            f"least {least}. Give a longer one."
        )
    stuck = (np.fmax.reduce(readings) == np.fmin.reduce(readings)) & (
        np.isfinite(readings).sum(axis=0) > SPARE
    )
    if stuck.any():
        raise InputError(
            f"The readings of {listing(plant.sensors[k] for k in np.flatnonzero(stuck))} never "
            f"change, so they show no noise. Check the column, or go without it."
        )


def _innovations(plant: Plant, record: Record, when: str) -> pd.DataFrame:
    steps, tally = Steps(plant), Tally(len(plant.sensors))
    start = Priors(System.of(steps, record), plant.n).diffuse()
    predicted = Kalman(steps, start, "predicted", False).run(record).predicted
    tally.add(record.y - predicted, np.arange(len(predicted)))
    e = tally.moments()
    columns = {f"rms_{when}": e.rms, f"correlation_{when}": e.correlation}
    return pd.DataFrame(columns, pd.Index(plant.sensors, name="sensor"))


def _notes(
    found: Sizes, names: pd.Index, innovations: pd.DataFrame, counts: Array
) -> Iterator[str]:
    for verdict, sentence in SAID.items():
        if which := [name for name, v in zip(names, found.verdicts, strict=True) if v is verdict]:
            yield sentence.format(listing(which, most=20))
    if not found.converged:
        yield "The search had not ended. Fit again from the new sizes."
    margin = np.maximum(MEMORY, 4 / np.sqrt(np.maximum(counts, 1)))
    if (coloured := abs(innovations.correlation_after) > margin).any():
        yield (
            f"The innovations of {listing(innovations.index[coloured])} are still correlated, so "
            f"the sizes also stand for errors of the model, and error bars will mislead. Improve "
            f"the model, or try {PLANT.biases}."
        )
