"""The closed loop's states and commands, beside the open loop and the central controller."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coopexp.estimator.feedback import Feedback, biases
from coopexp.numerics.arrays import Array
from coopexp.plants.plant import Plant
from coopexp.reports.panels import drawable
from coopexp.reports.style import BLACK, BLUE, GREY, PAGE, RED, save, short, styled
from coopexp.simulation.result import Response

MAX_STATES, MAX_COMMANDS, COLUMNS = 6, 3, 3
ROOM = 1.0  # How far the open loop may stretch an axis, in spans of the closed loops.
LOOKS: dict[str, dict[str, Any]] = {
    "open": {"color": "#999999", "lw": 0.8, "label": "open loop"},
    "central": {"color": BLUE, "lw": 0.8, "ls": (0, (3, 1.5)), "zorder": 3},
    "design": {"color": RED, "label": "this controller"},
    "deployed": {"color": BLACK, "lw": 0.6, "label": "as deployed"},
}
LIMIT: dict[str, Any] = {"color": BLACK, "lw": 0.6, "ls": ":"}


def draw_loop(plant: Plant, law: Feedback, loops: Mapping[str, Response], folder: Path) -> None:
    """Save the costliest states and commands, in absolute values. `loops` has keys of LOOKS."""
    with styled(), np.errstate(over="ignore", invalid="ignore"):
        save(_figure(plant, law, loops), folder, "closed_loop")


def _figure(plant: Plant, law: Feedback, loops: Mapping[str, Response]) -> Figure:
    own = loops["design"]
    moving = np.flatnonzero(~biases(plant))
    acting = np.flatnonzero(law.R)
    states = _costliest(own.x, law.Q, moving, MAX_STATES)
    commands = _costliest(own.u, law.R, acting, MAX_COMMANDS)
    columns = min(max(len(states), len(commands)), COLUMNS)
    rows = -(-len(states) // columns)
    size = (PAGE * max(columns, 2) / COLUMNS, 1.45 * (rows + 1) + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows + 1, columns)
    central = {"label": "central LQR" if law.full_state else "central LQG"}
    looks = {
        key: LOOKS[key] | (central if key == "central" else {}) for key in LOOKS if key in loops
    }

    for place, i in enumerate(states):
        curves = {key: plant.offsets[0][i] + loops[key].x[:, i] for key in looks}
        axes = figure.add_subplot(grid[divmod(place, columns)])
        _panel(axes, short(plant.states[i], 28), loops, curves, looks)
    for place, j in enumerate(commands):
        curves = {key: plant.offsets[1][j] + loops[key].u[:, j] for key in looks}
        axes = figure.add_subplot(grid[rows, place])
        _panel(axes, f"command {short(plant.inputs[j], 20)}", loops, curves, looks)
        for line in axes.lines if plant.period else ():
            line.set_drawstyle("steps-post")
        for limit in law.limits[j][np.isfinite(law.limits[j])]:
            axes.axhline(limit, **LIMIT)
        low, high = axes.get_ylim()  # A limit is shown unless it would flatten the curves.
        near = law.limits[j][abs(law.limits[j] - (low + high) / 2) < 2 * (high - low)]
        axes.set_ylim(min([low, *near - (high - low) / 20]), max([high, *near + (high - low) / 20]))
        axes.set_xlabel(f"time ({plant.time_unit})" if plant.time_unit else "time", labelpad=2)

    keys: list[dict[str, Any]] = [*looks.values()]
    keys += [LIMIT | {"label": "limit"}] * bool(np.isfinite(law.limits).any())
    handles = [Line2D([], [], **look) for look in keys]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(keys), fontsize=7)
    if len(states) + len(commands) < len(moving) + len(acting):
        shown = f"{len(states)} of {len(moving)} states, {len(commands)} of {len(acting)} commands"
        figure.supxlabel(f"those that cost most: {shown}", size=7, color=GREY)
    return figure


def _costliest(values: Array, weights: Array, among: Array, most: int) -> Array:
    cost = weights[among] * np.nansum(drawable(values[:, among]) ** 2, axis=0)
    return np.sort(among[np.argsort(-cost, kind="stable")[:most]])


def _panel(
    axes: Any,
    title: str,
    loops: Mapping[str, Response],
    curves: dict[str, Array],
    looks: dict[str, dict[str, Any]],
) -> None:
    """The axis is that of the closed loops, so that an open loop that runs away leaves it."""
    curves = {key: drawable(curve) for key, curve in curves.items()}
    for key, curve in curves.items():
        axes.plot(loops[key].times, curve, **looks[key])
    closed = np.concatenate([curve for key, curve in curves.items() if key != "open"])
    every = np.concatenate([*curves.values()])
    low, high = np.nanmin(closed), np.nanmax(closed)
    span = high - low or abs(high) or 1.0
    low = low if np.nanmin(every) < low - ROOM * span else np.nanmin(every)
    high = high if np.nanmax(every) > high + ROOM * span else np.nanmax(every)
    axes.set(xlim=(0, loops["design"].times[-1]), ylim=(low - span / 8, high + span / 8))
    axes.set_title(title, pad=3)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
