"""Plots of many runs: what links, order and settings do to the level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from coopexp.errors import is_number
from coopexp.reports.comparison import pareto
from coopexp.reports.style import BLACK, BLUE, COLUMN, GREY, RED, plain_log, short

MAX_LABELS = 25


def plots(
    table: pd.DataFrame, settings: list[str], label: str, published: Any = None
) -> Iterator[tuple[str, Figure]]:
    """Those plots that have something to show, by name. Draw and save them within `styled()`.

    The column `label` names the points. `published` may hold a `gamma` and an `omega` to mark.
    """
    if "level" not in table or (rows := table[table.status == "certified"]).empty:
        return
    for name, cost, title in (("links", "links", "links"), ("order", "max_order", "largest order")):
        if rows[cost].nunique() > 1:
            yield f"level_{name}", _against_cost(rows, cost, title, label)
    if (rows.gamma / rows.omega).round(6).nunique() > 1:
        yield "gamma_omega", _frontier(rows, published)
    numeric = [k for k in settings if rows[k].dtype.kind in "fi" and rows[k].nunique() > 2]
    if rows.level.nunique() > 1:
        for i, key in enumerate([key for key in numeric if key != "seed"][:3]):
            yield f"level_setting_{i + 1}", _against_setting(rows, key, settings)
    if "energy_bound" in rows and rows.error_energy.nunique() > 1:
        yield "energy_bound", _energy(rows)


def _against_cost(rows: pd.DataFrame, cost: str, title: str, label: str) -> Figure:
    figure, axes = _axes(title, "level", rows[cost], rows.level)
    best = rows[pareto(rows, cost)].sort_values(cost)
    for _, group in best.groupby("group") if "group" in best else [(1, best)]:
        axes.plot(group[cost], group.level, color=RED, lw=0.7, drawstyle="steps-post")
    axes.plot(rows[cost], rows.level, "o", color=BLACK, mfc="white", ms=4, label="certified")
    axes.plot(best[cost], best.level, "o", color=RED, ms=4, label="Pareto front")
    if "central_level" in rows and rows.central_level.notna().any():
        axes.plot(rows[cost], rows.central_level, "_", color=BLUE, label="central bound")
    labelled = rows if len(rows) <= MAX_LABELS else best.head(MAX_LABELS)
    # Points that nearly coincide share one label.
    height = (labelled.level / labelled.level.max() * 25).round()
    across = (labelled[cost] / labelled[cost].max() * 8).round()
    for _, near in labelled.groupby([across, height]):
        text, place = (
            short(",".join(map(str, near[label])), 9),
            (near[cost].max(), near.level.max()),
        )
        axes.annotate(text, place, (3, 3), textcoords="offset points", size=6, color=GREY)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", integer=True, nbins=6)
    return _with_legend(figure)


def _frontier(rows: pd.DataFrame, published: Any) -> Figure:
    figure, axes = _axes("ω, for disturbances", "γ, for sensor noise", rows.omega, rows.gamma)
    rows = rows.sort_values(["omega", "gamma"])
    front = rows[rows.gamma <= rows.gamma.cummin() * 1.001]
    axes.plot(front.omega, front.gamma, color=RED, lw=0.7)
    axes.plot(rows.omega, rows.gamma, "o", color=RED, ms=3, label="certified")
    point = [published.get(k) for k in ("omega", "gamma")] if isinstance(published, Mapping) else []
    if point and all(map(is_number, point)):
        axes.plot(*point, "*", color=BLACK, ms=8, label="published")
    return _with_legend(figure)


def _against_setting(rows: pd.DataFrame, key: str, settings: list[str]) -> Figure:
    figure, axes = _axes(short(key, 40), "level", rows[key], rows.level)
    others = [k for k in settings if k not in (key, "seed")]
    curves = list(rows.groupby(others, dropna=False)) if others else [((), rows)]
    if len(curves) > 6:
        axes.plot(rows[key], rows.level, "o", color=BLACK, ms=3)
        return figure
    for values, curve in curves:
        curve, name = curve.sort_values(key), short(", ".join(map(str, values)), 18)
        axes.plot(curve[key], curve.level, "o-", ms=3, lw=0.7, label=f" {name}" if name else None)
    return _with_legend(figure)


def _energy(rows: pd.DataFrame) -> Figure:
    both = pd.concat([rows.error_energy, rows.energy_bound])
    figure, axes = _axes("certified bound", "error energy", rows.energy_bound, both)
    ends = [rows.energy_bound.min(), rows.energy_bound.max()]
    axes.plot(rows.energy_bound, rows.error_energy, "o", color=RED, ms=3, label="simulated")
    axes.plot(ends, ends, "--", color=BLUE, label="the guarantee")
    return _with_legend(figure)


def _axes(xlabel: str, ylabel: str, x: pd.Series, y: pd.Series) -> tuple[Figure, Any]:
    figure = Figure(figsize=(COLUMN, 2.7), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    for values, set_scale, axis in (
        (x, axes.set_xscale, axes.xaxis),
        (y, axes.set_yscale, axes.yaxis),
    ):
        if 0 < 15 * values.min() < values.max():
            set_scale("log")
            narrow = values.max() < 300 * values.min()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=12))
            plain_log(axis)
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(
            loc="outside upper center", ncols=3, fontsize=7, columnspacing=1, handletextpad=0.3
        )
    return figure
