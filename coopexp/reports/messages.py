"""Figure 4: who sends what to whom."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from coopexp.network.links import KINDS
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.reports.canvas import COLOURS, MAX_BINS
from coopexp.reports.style import BLACK, COLUMN, GREY, PAGE, PALE, short

MAX_MESSAGES, MAX_NAMED, MAX_COUNTED = 48, 24, 8
MARKERS = "osD^Pv"
SUBJECTS = ["{}", "{}", "its part of {}", "innovation of {}", "its part of {}", "command {}"]
ROW = 0.135  # Inches.


def messages_figure(network: Network) -> Figure:
    """A line for each number that is sent; if they are too many, a count for each pair."""
    links = network.links
    sent = np.c_[links.source, links.kind, links.subject]
    messages, row = np.unique(sent, axis=0, return_inverse=True)
    if len(messages) <= MAX_MESSAGES and network.partition.count <= MAX_NAMED:
        return _lines(network, messages, row.ravel())
    return _counts(network)


def _lines(network: Network, messages: Array, row: Array) -> Figure:
    """Each row (source, kind, subject) of `messages` runs from its sender to its receivers."""
    links, plant, count = network.links, network.plant, network.partition.count
    (source, kinds, _), rows = messages.T, np.arange(len(messages))
    names = [short(name, 10) for name in network.partition.names]
    about = [plant.states, plant.sensors, plant.inputs]  # Each is the subject of two kinds.
    words = [SUBJECTS[kind].format(short(about[kind // 2][i])) for _, kind, i in messages]
    longest = max(map(len, names))
    left = 0.3 + 0.062 * (longest + max(map(len, words)))
    width = max(COLUMN, left + 0.17 * count + 0.1)
    upright = (0.062 * longest + 0.04) * count > width - left - 0.1
    top = 0.4 + upright * 0.062 * longest
    bottom = 0.45 + ROW * (len(set(kinds)) > 4)  # The legend then has two rows.
    height = top + ROW * len(rows) + bottom
    figure = Figure(figsize=(width, height))
    box = (left / width, bottom / height, 1 - (left + 0.1) / width, ROW * len(rows) / height)
    axes: Any = figure.add_axes(box, xlim=(-0.5, count - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_axis_off()  # Plain text is drawn much faster than ticks.

    margin, band = 1 - (width - 0.15) / (width - left - 0.1), axes.get_yaxis_transform()
    for i, k in enumerate(np.unique(source)):
        first, last = rows[source == k][[0, -1]]
        if i % 2 == 0:
            axes.axhspan(first - 0.5, last + 0.5, margin, 1, fc=PALE, lw=0, clip_on=False, zorder=0)
        axes.text(margin, first, f" {names[k]}", transform=band, va="center", size=7)
    for i, word in enumerate(words):
        look = {"ha": "right", "va": "center", "size": 7, "color": COLOURS[kinds[i]]}
        axes.text(0, i, word, transform=band, **look)
    for k, name in enumerate(names):
        axes.text(k, -0.8, name, ha="center", va="bottom", size=7, rotation=90 * upright)
    figure.text(0.07 / width, 1 - 0.17 / height, "who sends what", color=GREY, size=7)
    figure.text(box[0] + box[2] / 2, 1 - 0.17 / height, "to whom", color=GREY, size=7, ha="center")

    low, high = source.copy(), source.copy()
    np.minimum.at(low, row, links.target)
    np.maximum.at(high, row, links.target)
    axes.vlines(range(count), -0.5, len(rows) - 0.5, colors="#c9cfd6", linewidths=0.4)
    axes.hlines(rows, low, high, colors=[COLOURS[kind] for kind in kinds], linewidths=0.7)
    keys: list[Line2D] = []
    for kind in np.unique(kinds):
        of = links.kind == kind
        look = {"color": COLOURS[kind], "ms": 4, "label": f"{of.sum():,} {KINDS[kind]}"}
        keys += axes.plot(links.target[of], row[of], MARKERS[kind], **look)
    axes.plot(source, rows, "o", color=BLACK, mfc="white", ms=4, mew=0.6)
    small: Any = {"fontsize": 7, "handlelength": 0.7, "columnspacing": 1.2, "handletextpad": 0.4}
    figure.legend(handles=keys, loc=(0.01, 0.17 / height), ncols=4, **small)
    note = "a ring is the sender, and each mark one link"
    figure.text(0.07 / width, 0.06 / height, note, size=7, color=GREY)
    return figure


def _counts(network: Network) -> Figure:
    """A panel for each kind, with a row for each sender and a column for each receiver."""
    links, part = network.links, network.partition
    kinds, bins = np.unique(links.kind), min(part.count, MAX_BINS)
    side = min(3.1, (PAGE - 0.7) / len(kinds) - 0.15, 0.8 + 0.2 * part.count)
    width, height = 0.7 + len(kinds) * (side + 0.15), side + 1.0
    figure, pitch = Figure(figsize=(width, height)), 72 * side / part.count
    ticks = np.arange(part.count)
    if pitch < 5.5:  # Too close to name them all.
        ticks = np.array(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(1, part.count), int) - 1
        ticks = ticks[(ticks >= 0) & (ticks < part.count)]
    names = [short(part.names[k], 8) for k in ticks]
    size = min(7, 0.9 * pitch) if len(ticks) == part.count else 7
    upright = 0.6 * size * (max(map(len, names)) + 0.5) * len(ticks) > 72 * side
    for i, kind in enumerate(kinds):
        of = links[links.kind == kind]
        image = np.zeros((bins, bins), int)
        np.add.at(image, (of.source * bins // part.count, of.target * bins // part.count), 1)
        box = ((0.7 + i * (side + 0.15)) / width, 0.65 / height, side / width, side / height)
        axes: Any = figure.add_axes(box, xlabel="to", ylabel="" if i else "from")
        shades = LinearSegmentedColormap.from_list("", [to_rgba(COLOURS[kind], 0.3), COLOURS[kind]])
        extent, shown = (-0.5, part.count - 0.5, part.count - 0.5, -0.5), image / image.max()
        axes.imshow(shades(np.where(image, shown, np.nan)), extent=extent, interpolation="none")
        most = f"\nup to {image.max():,} in a cell" * int(image.max() > 1)
        axes.set_title(f"{len(of):,} {KINDS[kind]}{most}", size=7, y=1, pad=3)
        axes.set_xticks(ticks, names, rotation=90 * upright, size=size)
        axes.set_yticks([] if i else ticks, [] if i else names, size=size)
        axes.tick_params(length=2, pad=2)
        axes.spines[:].set_visible(True)
        for j, k in np.argwhere(image) if part.count <= MAX_COUNTED else ():
            ink = "white" if shown[j, k] > 0.4 else BLACK
            axes.text(k, j, str(image[j, k]), ha="center", va="center", size=7, color=ink)
    return figure
