"""The figure and the tables of the estimators on a log."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from coopexp.numerics.arrays import Array
from coopexp.reports.panels import drawable
from coopexp.reports.style import BLUE, GREY, PAGE, RED, save, short, styled
from coopexp.reports.text import text_table
from coopexp.simulation.replay.statistics import Statistics
from coopexp.simulation.replay.walk import Replay

ROW = 1.45  # Inches.
CENTRAL = "Kalman (uncertified)"
LOOKS: dict[str, dict[str, Any]] = {
    "log": {"color": "#a8a8a8", "linewidth": 2.0},
    "estimators": {"color": RED, "linewidth": 0.7},
    "uncorrected model": {"color": BLUE, "linewidth": 0.5, "linestyle": (0, (5, 1.5))},
}
BAND, CAVEAT = 1.96, "95% band (it knows nothing of a wrong model)"
SHADE: dict[str, Any] = {"color": RED, "alpha": 0.2, "linewidth": 0}
Curves = dict[str, Array]


def draw_estimates(replay: Replay, fit: Statistics, folder: Path, name: str) -> None:
    """Save the readings with their predictions and innovations, hidden states, and inputs."""
    panels, time = _panels(replay, fit), replay.trace.columns["time"][:, 0]
    label = "time"
    if replay.log.stamped or time[0] > 100 * (time[-1] - time[0]):
        time, label = time - time[0], "time since the first row"
    if replay.trace.stride > 1:
        label += f" (one row in {replay.trace.stride:,})"
    # No line crosses a gap.
    steps = np.diff(time)
    breaks = np.flatnonzero(steps > 10 * np.median(steps if len(steps) else 0)) + 1
    rows = -(-len(panels) // 2)
    height = ROW * rows + 0.45
    with styled():
        figure = Figure(figsize=(PAGE, height))
        for i, (title, curves) in enumerate(panels):
            left, bottom = 0.55 + i % 2 * PAGE / 2, 0.4 + (rows - 1 - i // 2) * ROW
            axes = figure.add_axes((left / PAGE, bottom / height, 2.9 / PAGE, 1.02 / height))
            _draw(axes, np.insert(time, breaks, time[breaks]), curves, breaks)
            axes.set_title(title, loc="left", y=1.0, pad=4)
            if i >= len(panels) - 2:
                axes.set_xlabel(label, labelpad=2)
        names = {"estimators": CENTRAL} if replay.options.filter == "kalman" else {}
        handles: list[Any] = [
            Line2D([], [], label=names.get(kind, kind), **look) for kind, look in LOOKS.items()
        ]
        handles += [Patch(label=CAVEAT, **SHADE)] * replay.options.std
        figure.legend(handles=handles, loc="upper center", ncols=4, borderaxespad=0.1)
        save(figure, folder, name)


def _draw(axes: Any, time: Array, curves: Curves, breaks: Array) -> None:
    curves = {kind: np.insert(drawable(values), breaks, np.nan) for kind, values in curves.items()}
    if (std := curves.pop("std", None)) is not None:
        middle, reach = curves["estimators"], BAND * std
        axes.fill_between(time, middle - reach, middle + reach, **SHADE)
        # The wide band of an unknown start must not flatten the rest.
        reach = np.minimum(reach, 3 * np.nanmedian(reach))
        axes.ignore_existing_data_limits = True
        axes.update_datalim(np.c_[np.r_[time, time], np.r_[middle - reach, middle + reach]])
    for kind, values in curves.items():
        given = np.pad(np.isfinite(values), 1)
        if kind == "uncorrected model":  # It may drift far off, and must not flatten the others.
            low, high = axes.get_ylim()
            reach = np.clip(values[given[1:-1]], 4 * low - 3 * high, 4 * high - 3 * low)
            axes.set_ylim(reach.min(initial=low), reach.max(initial=high))
        axes.plot(time, values, zorder=2 + (kind == "estimators"), **LOOKS[kind])
        if (lone := given[1:-1] & ~given[:-2] & ~given[2:]).any():
            axes.plot(time[lone], values[lone], ".", color=LOOKS[kind]["color"], markersize=2.5)
    axes.set_xlim(time[0], time[-1])
    axes.ticklabel_format(axis="x", scilimits=(-4, 7), useOffset=False)
    axes.locator_params(nbins=5, min_n_ticks=3)
    axes.yaxis.get_offset_text().set(x=1, ha="right", color=GREY)


def _panels(replay: Replay, fit: Statistics) -> list[tuple[str, Curves]]:
    plant, drawn, trace = replay.plant, replay.drawn, replay.trace.columns
    panels: list[tuple[str, Curves]] = []
    for j, k in enumerate(drawn["sensors"]):
        name, row = short(plant.sensors[k], 20), fit.sensors.iloc[k]
        y, predicted, modelled = (trace[key][:, j] for key in ("readings", "predicted", "modelled"))
        title = f"{name}: reading and prediction" + _among(j, drawn["sensors"], plant.sensors)
        panels.append((title, {"log": y, "estimators": predicted, "uncorrected model": modelled}))
        title = f"{name}: innovation, RMS {row['rms']:.3g} against {row['uncorrected_rms']:.3g}"
        panels.append((title, {"estimators": y - predicted, "uncorrected model": y - modelled}))
    true = dict(zip(np.intersect1d(replay.known, drawn["states"]), trace["true"].T, strict=True))
    for j, k in enumerate(drawn["states"]):
        title = f"{short(plant.states[k], 20)}: {'true and ' * (k in true)}estimated"
        curves = ({"log": true[k]} if k in true else {}) | {"estimators": trace["states"][:, j]}
        curves |= {"std": trace["std"][:, j]} if "std" in trace else {}
        panels.append((title + _among(j, drawn["states"], plant.states), curves))
    for j, k in enumerate(drawn["inputs"]):
        title = f"{short(plant.inputs[k], 20)}: input" + _among(j, drawn["inputs"], plant.inputs)
        panels.append((title, {"log": trace["inputs"][:, j]}))
    return panels


def _among(j: int, drawn: Array, names: tuple[str, ...]) -> str:
    return f" ({len(drawn)} of {len(names):,} shown)" * (j == 0 and len(names) > len(drawn) + 2)


def fit_text(fit: Statistics, most: int = 12) -> str:
    """Each sensor's innovation beside the uncorrected model's, and the errors of known states."""
    s, rows = fit.sensors[fit.sensors.readings > 0], []
    for prefix, label in (
        ("", "estimators"),
        ("expected_", "expected"),
        ("uncorrected_", "uncorrected"),
    ):
        columns = {key: s.get(prefix + key, np.nan) for key in ("rms", "mean", "correlation")}
        rows.append(pd.DataFrame({"innovation": label, **columns}).dropna(subset="rms"))
    worst = (s["rms"] / s.expected_rms.fillna(1)).nlargest(most // 2).index
    order = [name for name in s.index if name in worst]
    lines = []
    if order:
        table = pd.concat(rows).loc[order].reset_index()
        table["correlation"] = table.correlation.round(2) + 0.0  # Without a −0.
        table["sensor"] = table.sensor.mask(table.sensor.duplicated(), "")
        lines = ["", text_table(table.rename(columns={"rms": "RMS"}))]
        if len(s) > len(order):
            lines.append(f"… and {len(s) - len(order):,} more sensors, which fit better")
    if len(errors := fit.errors.dropna(subset="rms")):
        names = {"rms": "RMS error", "uncorrected_rms": "uncorrected RMS"}
        shown = errors.nlargest(most, "rms") if len(errors) > most else errors
        lines += ["", text_table(shown.rename(columns=names).reset_index())]
        if len(errors) > most:
            lines.append(f"… and {len(errors) - most:,} more, which fit better")
    return "\n".join(lines)
