"""The settings that differ between runs, as colours and as places on an axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from coopexp.reports.chart import Chart
from coopexp.reports.style import GREY, short
from coopexp.reports.text import cell

MAX_TICKS = 12
# Okabe and Ito's colours stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
SHADES = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#d8c400"]  # For numbers.


def numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers."""
    return column.dtype.kind in "fiu"


def coloured(
    chart: Chart, rows: pd.DataFrame, metric: str, keys: list[str], plain: str
) -> pd.Series:
    """A colour for each value of the key that explains most of the metric, if it has few."""
    if not (few := [key for key in keys if 1 < rows[key].nunique() <= len(COLOURS)]):
        return pd.Series(plain, rows.index)
    ranks = rows[metric].rank()
    key = max(few, key=lambda k: ranks.groupby(rows[k], dropna=False).transform("mean").var())
    values = _ordered(rows[key])
    shades = [SHADES[round(k)] for k in np.linspace(0, len(SHADES) - 1, len(values))]
    colours = dict(zip(values, shades if numeric(rows[key]) else COLOURS, strict=False))
    for value, colour in colours.items():
        option = "." not in key and not numeric(rows[key]) and value != "none"
        name = cell(value) if option else f"{key.rpartition('.')[2]} {cell(value)}"
        chart.key(name, color=colour, marker="o", mfc="white", ls="")
    return rows[key].map(colours).fillna(GREY)


def categories(chart: Chart, column: pd.Series, colours: pd.Series) -> pd.Series:
    """A place on the x axis for each value. Colours stand side by side, so that none is hidden."""
    values = _ordered(column)
    ticks = range(0, len(values), -(-len(values) // MAX_TICKS))
    names = [short(cell(values[k]), 16) for k in ticks]
    crowded = max(map(len, names), default=0) * len(names) > 48
    chart.axes.set_xticks(ticks, names, **({"rotation": 30, "ha": "right"} if crowded else {}))
    chart.axes.set_xlim(-0.5, len(values) - 0.5)
    lanes = colours.map({colour: k for k, colour in enumerate([*COLOURS, *SHADES])}).fillna(0)
    lanes = lanes.groupby(column).rank(method="dense")
    shift = 0.1 * (lanes - (lanes.groupby(column).transform("max") + 1) / 2)
    return column.map({value: k for k, value in enumerate(values)}).astype(float) + shift


def independent(table: pd.DataFrame, settings: list[str]) -> list[str]:
    """Without the keys that only follow an option, as a plant's own α follows the plant."""
    options = [key for key in settings if "." not in key and not numeric(table[key])]

    def follows(key: str, option: str) -> bool:
        return bool(table.groupby(option)[key].nunique().max() <= 1)

    varied = [key for key in settings if table[key].nunique() > 1]
    return [k for k in varied if k in options or not any(follows(k, o) for o in options)]


def _ordered(column: pd.Series) -> list[Any]:
    """Its values: numbers by size, and then words such as `auto`."""
    values = column.dropna().drop_duplicates().sort_values()
    return list(values[pd.to_numeric(values, errors="coerce").sort_values(kind="stable").index])
