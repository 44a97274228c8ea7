"""What a log has shown of the estimators, and the whole result as data frames."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coopexp.analysis.design import Design
from coopexp.errors import listing
from coopexp.logs.hints import Hints
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.simulation.replay.advice import advice
from coopexp.simulation.replay.central import is_uneven, outdone
from coopexp.simulation.replay.certified import Certified
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.verdict import require_sense
from coopexp.simulation.replay.walk import Replay

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Statistics:
    """How well the estimators predicted a log. docs/logs.md describes the columns."""

    sensors: pd.DataFrame
    errors: pd.DataFrame
    metrics: dict[str, float]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Estimates(Statistics):
    """What `estimate` finds in a log.

    `states` has the time and each state's estimate, and then any `NAME_std`. `innovations` has
    each reading less its prediction. `sensors` and `errors` are tables of statistics, `metrics`
    their summary, and `notes` the advice.
    """

    states: pd.DataFrame
    innovations: pd.DataFrame


def estimate(
    design: Design,
    log: pd.DataFrame | str | Path,
    *,
    columns: Mapping[str, str | int | None] | None = None,
    time_scale: float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    date_format: str | None = None,
    estimate: str = "predicted",
    filter: str | None = None,
    start: Any = "auto",
    std: bool = False,
    loss: float = 0.0,
    seed: int = 0,
) -> Estimates:
    """Run a design's estimators on a DataFrame, or on a CSV, xlsx, Parquet or .mat file.

    Columns are found by the names of the plant's inputs, sensors and states; `columns` gives
    the headers of any others. The keywords are the flags of `coopexp estimate`; `start` also
    takes the states' values, by name or as a list. A replay that diverges raises `Failed`.
    """
    hints = Hints(columns or {}, time_scale, dates, decimal, sheet, missing, date_format)
    replay = Replay(design, log, hints, Options(estimate, filter, start, std, loss, seed))
    table, innovations = _gathered(replay, len(log) if isinstance(log, pd.DataFrame) else 0)
    index = log.index if isinstance(log, pd.DataFrame) and len(log) == len(table) else None
    return Estimates(
        **vars(statistics_of(replay)),
        states=pd.DataFrame(table, index, replay.header, copy=False),
        innovations=pd.DataFrame(innovations, index, replay.plant.sensors, copy=False),
    )


def _gathered(replay: Replay, rows: int) -> tuple[Array, Array]:
    """The estimates and the innovations. If there are at most `rows`, each is copied only once."""
    states, done = np.empty((rows, len(replay.header))), 0
    innovations = np.empty((len(replay.plant.sensors), rows))  # By columns, as they come.
    for piece in replay:
        if (end := done + len(piece.time)) > len(states):
            states = np.pad(states, ((0, end), (0, 0)), "empty")
            innovations = np.pad(innovations, ((0, 0), (0, end)), "empty")
        np.concatenate(piece.columns, axis=1, out=states[done:end])
        innovations[:, done:end], done = piece.innovations.T, end
    return states[:done], innovations[:, :done].T


def statistics_of(replay: Replay) -> Statistics:
    """The statistics of the whole log. Its notes are also given as notices."""
    plant, due = replay.plant, replay.source.expected()
    require_sense(replay, due[0])
    e, bare, y = (t.moments() for t in (replay.innovations, replay.misses, replay.readings))
    x, bare_x = replay.errors.moments(), replay.model_errors.moments()
    if replay.diverges:
        bare = bare._replace(rms=e.rms + np.inf, mean=e.rms * np.nan, correlation=e.rms * np.nan)
        bare_x = bare_x._replace(rms=x.rms + np.inf)
    sensors = {"readings": e.size.astype(int), "missing": replay.trace.rows - e.size.astype(int)}
    sensors |= {"rms": e.rms, "mean": e.mean, "correlation": e.correlation}
    sensors |= {"expected_rms": due[0], "expected_correlation": due[1]}
    sensors |= {f"uncorrected_{key}": getattr(bare, key) for key in bare._fields[1:]}
    errors = {"rms": x.rms, "mean": x.mean, "largest": abs(replay.errors.peak)}
    errors |= {"uncorrected_rms": bare_x.rms}
    varies = np.isfinite(y.correlation)
    spread = np.sqrt(np.where(varies, y.rms**2 - y.mean**2, np.nan))
    metrics = {
        "innovation_rms": _pooled(e.rms, e.size),
        "innovation_share": _pooled(e.rms / spread, varies),
        "innovation_correlation": _pooled(e.correlation, np.isfinite(e.correlation)),
        "uncorrected_rms": _pooled(bare.rms, e.size),
        "state_error_rms": _pooled(x.rms, x.size),
    }
    notes = [*replay.source.notes(), *_outside(replay, sensors["missing"])]
    # A code that is taken as a value would get the model blamed, and so would constant gains.
    better = None
    if isinstance(source := replay.source, Certified) and not replay.overtaxed:
        better = outdone(plant, source.diagnosis.latest[::-1], replay.innovations, due[0])
    if better:
        notes.append(better)
    elif not (replay.log.codes.named or replay.overtaxed):
        notes += advice(plant, replay.innovations, replay.misses, due, replay.log.table.place)
    for note in notes:
        log.warning("%s", note)
    return Statistics(
        pd.DataFrame(sensors, pd.Index(plant.sensors, name="sensor")),
        pd.DataFrame(errors, pd.Index([plant.states[i] for i in replay.known], name="state")),
        {key: value for key, value in metrics.items() if np.isfinite(value)},
        replay.log.notes + notes,
    )


def _outside(replay: Replay, missing: Array) -> Iterator[str]:
    """What the certificate does not cover."""
    certified = isinstance(source := replay.source, Certified)
    plant, outside = replay.plant, " That is outside the certificate." * certified
    if replay.log.columns.time is None:
        hint = LOG.columns.at("time")("HEADER")
        yield f"No column is taken as time ({hint}), so the rows count as one period apart."
    # The design counts on these: readings that are not due, and dropouts up to chance.
    rows, planned = replay.trace.rows, plant.readings
    lost = (due := rows // planned.every) * planned.dropout
    missing = np.maximum(missing - (rows - due), 0)
    if (missing := missing * (missing > lost + 4 * np.sqrt(lost))).any():
        each = listing(f"{plant.sensors[k]} {missing[k]:,}" for k in np.flatnonzero(missing))
        yield f"Missing readings, which gave no correction: {each}.{outside}"
    if replay.missing_inputs:
        yield f"Missing inputs, held at their last value: {replay.missing_inputs:,}.{outside}"
    if replay.gaps:
        length = (
            f"{replay.skipped:,.0f} samples" if plant.period else f"a time of {replay.skipped:g}"
        )
        yield (
            f"Gaps, which were predicted across with the inputs held: {replay.gaps:,}, of {length} "
            f"in all; the first is after {replay.log.table.place(replay.first_gap)}.{outside}"
        )
    if isinstance(source, Certified) and not plant.period:
        remedy = f"{PLANT.period(replay.timing.usual)} designs for this log's rate."
        if is_uneven(source.diagnosis.latest):
            remedy = f"{LOG.filter('kalman')} takes each at its own time."
        yield (
            f"The design is continuous, so each reading is held until the next, and the "
            f"certificate counts that lag as noise. {remedy}"
        )


def _pooled(values: Array, weights: Array) -> float:
    """The root of the weighted mean square."""
    used = weights > 0
    return (
        float(np.average(values[used] ** 2, weights=weights[used]) ** 0.5) if used.any() else np.nan
    )
