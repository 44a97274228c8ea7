"""Plots of many runs: what links, order and settings do to the level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from coopexp.errors import is_number
from coopexp.reports.chart import Chart
from coopexp.reports.comparison import controllers_only, marked
from coopexp.reports.style import BLACK, BLUE, GREY, RED
from coopexp.reports.text import HEADINGS
from coopexp.reports.varied import categories, coloured, independent, numeric

FLOORS = {"least_level": "least level", "lqg_rms": "central controller"}
MAX_SETTINGS, MAX_GROUPS, MAX_CURVES = 8, 4, 24
# Sections of the config that leave the design alone, with the metrics that they do change.
AFTER_DESIGN = {
    **dict.fromkeys(("seed", "simulation", "disturbance", "noise", "input"), ("error_energy",)),
    "deployment": ("remaining_error", "deployed_energy"),
}


def plots(
    table: pd.DataFrame, settings: list[str], label: str, by: str = "level", published: Any = None
) -> Iterator[tuple[str, Chart]]:
    """Those plots that have something to show, by name. Draw and save them within `styled()`.

    The column `label` names the points, and the metric `by` is drawn against the settings.
    `published` may hold a `gamma` and an `omega` to mark.
    """
    labels = table[label][marked(table).sort_values(ascending=False, kind="stable").index]
    for name, chart in _charts(table, settings, by, published):
        yield name, chart.finished(labels)


def _charts(
    table: pd.DataFrame, settings: list[str], by: str, published: Any
) -> Iterator[tuple[str, Chart]]:
    rows, settings = table[table.status == "certified"], independent(table, settings)
    yield from _against_costs(table, "links", _links_title(table), "level_links", settings)
    # Numbers make the plots that say most.
    keys = sorted(settings, key=lambda key: not (numeric(table[key]) and table[key].nunique() > 2))
    for i, key in enumerate(keys[:MAX_SETTINGS]):
        metrics = [*AFTER_DESIGN.get(key.partition(".")[0], ()), by, "level", "error_energy"]
        found = [m for m in metrics if m in table and m not in settings and numeric(table[m])]
        if found and table[found[0]].notna().any():
            yield f"{_stem(found[0])}_setting_{i + 1}", _against(table, found[0], key, settings)
    yield from _against_costs(table, "max_order", "largest order", "level_order", settings)
    one_plant = not any(key.partition(".")[0] == "plant" for key in settings)
    if one_plant and "gamma" in rows and (rows.gamma / rows.omega).round(6).nunique() > 1:
        yield "gamma_omega", _frontier(rows, published)
    if "energy_bound" in rows and _varies(rows, "error_energy"):
        yield "energy_bound", _energy(rows.dropna(subset=["energy_bound", "error_energy"]))


def _against_costs(
    table: pd.DataFrame, cost: str, title: str, name: str, settings: list[str]
) -> Iterator[tuple[str, Chart]]:
    """A plot for each group in which the cost varies, since only there does it buy anything."""
    groups = [
        (k, g) for k, g in table.groupby("group") if _varies(g[g.status == "certified"], cost)
    ]
    for i, (k, group) in enumerate(groups[:MAX_GROUPS]):
        where = f", in group {k}" if table.group.nunique() > 1 else ""
        yield f"{name}_{k}" if i else name, _against_cost(group, cost, title + where, settings)


def _links_title(table: pd.DataFrame) -> str:
    """For a sweep from no innovation link to all of them, say where its ends are."""
    if {"synthesis.share", "links"} <= set(table) and table.group.nunique() == 1:
        ends = [table.links[table["synthesis.share"] == share].dropna() for share in (0, 1)]
        if all(end.nunique() == 1 for end in ends):
            return (
                f"links ({ends[0].min():,.0f} with no innovations, {ends[1].min():,.0f} with all)"
            )
    return "links"


def _against_cost(table: pd.DataFrame, cost: str, title: str, settings: list[str]) -> Chart:
    table = table.dropna(subset=cost)
    rows = table[table.status == "certified"]
    metric, floor = (
        ("control_rms", "lqg_rms") if controllers_only(rows) else ("level", "least_level")
    )
    chart, best, values = Chart(title, metric), marked(rows, cost, metric), rows[metric]
    least, name = rows.get(floor, pd.Series(np.nan, rows.index)), FLOORS[floor]
    if (least > 1.001 * least.groupby(rows[cost]).transform("min")).any():
        least = least * np.nan  # Nobody could tell which bound is whose.
    chart.scale("x", table[cost])
    chart.scale("y", pd.concat([values, least]))
    colours = coloured(chart, rows, metric, settings if len(settings) > 1 else [], RED)
    front = rows[best].sort_values(cost)
    chart.axes.plot(front[cost], front[metric], color=GREY, lw=0.6, drawstyle="steps-post")
    meaning = "unbeaten" if cost == "links" else "unbeaten in this plot"
    _points(chart, rows[cost], values, colours, best, meaning)
    chart.crosses(table[cost].drop(rows.index), "not certified")
    if least.notna().all() and 0 < least.max() < 1.001 * least.min():
        bound = least.min()
        chart.axes.axhline(bound, color=BLACK, lw=0.6, ls="--")
        chart.key(name, ls="--", lw=0.6)
        right = chart.axes.secondary_yaxis("right", (lambda t: t / bound, lambda e: e * bound))
        right.set_ylabel("excess" if metric == "level" else f"times {floor}")
        chart.ticks(right.yaxis, pd.concat([values, least]) / bound)
    elif least.notna().any():
        chart.axes.plot(rows[cost], least, "_", color=BLACK, mew=0.7)
        chart.key(name, marker="_", ls="", mew=0.7)
    return chart


def _against(table: pd.DataFrame, metric: str, key: str, settings: list[str]) -> Chart:
    """A line joins the runs that differ in `key` alone."""
    table = table.dropna(subset=key)
    chart, rows = Chart(key, HEADINGS.get(metric, metric)), table.dropna(subset=metric)
    others = [other for other in settings if other != key]
    colours = coloured(chart, table, metric, others, BLUE)
    if numeric(table[key]):
        chart.scale("x", x := table[key])
    else:
        x = categories(chart, table[key], colours)
    chart.scale("y", rows[metric])
    curves = table.groupby(others, dropna=False) if others else [((), table)]
    for _, curve in curves if len(curves) <= MAX_CURVES and key != "seed" else ():
        at = x[curve.index].sort_values()
        chart.axes.plot(at, curve[metric][at.index], color=colours[at.index[0]], lw=0.6, alpha=0.6)
    best = marked(table) if metric == "level" else pd.Series(False, table.index)
    _points(chart, x[rows.index], rows[metric], colours, best, "unbeaten")
    chart.crosses(x.drop(rows.index), f"no {HEADINGS.get(metric, metric)}")
    return chart


def _frontier(rows: pd.DataFrame, published: Any) -> Chart:
    chart = Chart("ω, for disturbances", "γ, for sensor noise")
    chart.scale("x", rows.omega)
    chart.scale("y", rows.gamma)
    rows = rows.sort_values(["omega", "gamma"])
    best = rows.gamma <= rows.gamma.cummin() * 1.001
    chart.axes.plot(rows.omega[best], rows.gamma[best], color=RED, lw=0.7)
    chart.points(rows.omega, rows.gamma, RED, best)
    point = [published.get(k) for k in ("omega", "gamma")] if isinstance(published, Mapping) else []
    if point and all(map(is_number, point)):
        chart.axes.plot(*point, "*", color=BLACK, ms=8)
        chart.key("certified", color=RED, marker="o")
        chart.key("published", marker="*", ms=8, ls="")
    return chart


def _energy(rows: pd.DataFrame) -> Chart:
    chart, bound = Chart("certified bound", "error energy"), rows.energy_bound
    chart.scale("x", bound)
    chart.scale("y", pd.concat([rows.error_energy, bound]))
    equal = np.linspace(bound.min(), bound.max(), 200)  # A curve, if just one axis is logarithmic.
    chart.axes.plot(equal, equal, "--", color=BLACK, lw=0.6)
    chart.points(bound, rows.error_energy, BLUE, pd.Series(False, rows.index))
    chart.key("simulated", color=BLUE, marker="o", mfc="white", ls="")
    chart.key("the guarantee", ls="--", lw=0.6)
    return chart


def _points(
    chart: Chart, x: pd.Series, y: pd.Series, colours: pd.Series, best: pd.Series, meaning: str
) -> None:
    for colour, part in x.groupby(colours[x.index], sort=False):
        chart.points(part, y[part.index], str(colour), best)
    if best.any():
        chart.key(meaning, color=BLACK if colours.nunique() > 1 else colour, marker="o", ls="")


def _varies(rows: pd.DataFrame, metric: str) -> bool:
    return (
        ("level" in rows or controllers_only(rows))
        and metric in rows
        and rows[metric].nunique() > 1
    )


def _stem(metric: str) -> str:
    """A user's metric may have any name, and a file may not."""
    return metric if metric.isascii() and metric.isidentifier() else "metric"
