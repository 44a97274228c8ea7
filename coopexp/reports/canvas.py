"""What the pictures of a network share: a canvas, arrows, and the look of each kind of link."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from coopexp.numerics.arrays import Array
from coopexp.reports.style import BLACK, BLUE, COLUMN, GREY, RED

# In the order of `network.links.KINDS`.
COLOURS = [BLACK, BLUE, "#009e73", "#e66100", RED, "#7b3294"]
DASHES = ["-", (0, (3, 1.5)), (0, (0.5, 2)), "-", "-", (0, (3, 1.5))]
WIDTHS = [0.8, 0.8, 1.0, 0.5, 1.1, 0.8]
MAX_BINS = 160


def canvas(width: float, reach: float) -> tuple[Figure, Any]:
    """A blank square from −reach to reach, with room for a legend below."""
    figure = Figure(figsize=(width, width + 0.1))
    axes = figure.add_axes((0, 0.3 / (width + 0.1), 1, (width - 0.2) / (width + 0.1)))
    tall = reach * (width - 0.2) / width
    axes.set(xlim=(-reach, reach), ylim=(-tall, tall))
    axes.set_axis_off()
    return figure, axes


def circle(angles: Array) -> Array:
    """Points on the unit circle, clockwise from the top."""
    return np.column_stack([np.sin(angles), np.cos(angles)])


def arrow(axes: Any, start: Any, end: Any, kind: int, bend: float, **more: Any) -> None:
    """An arrow in the look of a kind of link."""
    look: Any = {"color": COLOURS[kind], "linestyle": DASHES[kind], "lw": WIDTHS[kind]}
    shape: Any = {"arrowstyle": "-|>", "mutation_scale": 8, "connectionstyle": f"arc3,rad={bend}"}
    # Drawn after the text, whose boxes have their size only then.
    axes.add_artist(FancyArrowPatch(start, end, zorder=3.5, **look, **(shape | more)))


def legend(figure: Figure, names: Mapping[int, str], kinds: Array, note: str) -> None:
    """Name those looks that occur among `kinds`, and write a note below."""
    lines = ["-", "--", ":", "-", "-", "--"]
    handles = [
        Line2D([], [], color=COLOURS[k], lw=WIDTHS[k], ls=lines[k], label=names[k])
        for k in np.unique(kinds)
    ]
    height, tight = figure.get_figheight(), {"columnspacing": 1, "handlelength": 1.5}
    if handles:
        spacing: Any = tight if len(handles) > 2 else {}
        figure.legend(handles=handles, loc=(0.02, 0.16 / height), ncols=4, fontsize=7, **spacing)
    figure.text(0.03, 0.06 / height, note, size=7, color=GREY)


def matrix(arrows: Array, count: int, node: str, title: str, names: Mapping[int, str]) -> Figure:
    """A dot for each row (source, target, kind). Of the kinds in one dot, the first shows."""
    source, target, kind = arrows.T
    bins = min(count, MAX_BINS)
    image = np.full((bins, bins), len(COLOURS))
    np.minimum.at(image, (target * bins // count, source * bins // count), kind)
    figure = Figure(figsize=(COLUMN, COLUMN))
    axes = figure.add_axes((0.19, 0.13, 0.74, 0.74))
    extent = (-0.5, count - 0.5, count - 0.5, -0.5)
    axes.imshow(to_rgba_array([*COLOURS, "white"])[image], extent=extent, interpolation="none")
    axes.set(xlabel=f"sending {node}", ylabel=f"receiving {node}")
    axes.locator_params(nbins=4)
    axes.ticklabel_format(style="plain")
    axes.spines[:].set_visible(True)
    figure.text(0.56, 0.955, title, ha="center")
    if handles := [Patch(color=COLOURS[k], label=names[k]) for k in np.unique(kind)]:
        small: Any = {"fontsize": 7, "handlelength": 0.7, "columnspacing": 1, "borderaxespad": 0}
        axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, **small)
    return figure
