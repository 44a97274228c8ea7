"""Figure 1, the estimators and their edges, and Figure 2, the extended graph."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Wedge
from scipy.sparse.csgraph import shortest_path

from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, assemble, entries
from coopexp.reports.style import BLACK, BLUE, COLUMN, GREY, PALE, save, short, styled

MAX_BOXES, MAX_DOTS, MAX_SLOTS = 10, 200, 40


def draw_network(network: Network, folder: Path) -> None:
    """Save both figures. Each changes to a summary when the network is too large to label."""
    part = network.partition
    with styled():
        if part.count <= MAX_BOXES:
            first = _boxes(network)
        elif part.count <= MAX_DOTS:
            first = _dots(network)
        else:
            first = _matrix(
                network.edges[:, 0], network.edges[:, 1], part.count, "estimator", "edges"
            )
        save(first, folder, "fig1_estimators")
        if part.size <= MAX_SLOTS:
            second = _chords(network)
        else:
            second = _matrix(*entries(network.extended_graph())[:2], part.size, "slot", "arrows")
        save(second, folder, "fig2_extended_graph")


def _boxes(network: Network) -> Figure:
    part, links, states = network.partition, network.links, network.plant.states
    crowded = part.count > 5
    figure, axes = _canvas(1.5 * COLUMN if crowded else COLUMN, 1.25 if crowded else 1.15)
    places = _circle(2 * np.pi * np.arange(part.count) / part.count - np.pi / 4) * (part.count > 1)
    boxes = []
    for k, place in enumerate(places):
        slots = part.slots.of(k)
        held = [
            ("{}" if part.owner[i] else "({})").format(short(states[part.state[i]], 10))
            for i in slots[:9]
        ]
        sensors = [short(network.plant.sensors[i], 10) for i in part.sensors.of(k)]
        lines = [f"estimator {short(part.names[k], 10)}", *_rows(held, len(slots), 3)]
        lines += [f"reads {row}" for row in _rows(sensors, len(sensors), 1)]
        frame = {"boxstyle": "round,pad=0.5", "fc": PALE, "ec": GREY, "lw": 0.6}
        text = axes.text(*place, "\n".join(lines), ha="center", va="center", bbox=frame, size=7)
        text.set_linespacing(1.4)
        boxes.append(text.get_bbox_patch())
    needed = set(zip(links.source[~links.fusion], links.target[~links.fusion], strict=True))
    pairs = {(j, k) for j, k in network.edges}
    for j, k in sorted(pairs):
        bend = 0.16 if (k, j) in pairs else 0.0
        _arrow(axes, places[j], places[k], (j, k) in needed, bend, patchA=boxes[j], patchB=boxes[k])
    note = "" if part.owner.all() else "(x): a copy of a state that another owns"
    _legend(figure, ["required edge"] * bool(needed), ["further edge"] * bool(pairs - needed), note)
    return figure


def _chords(network: Network) -> Figure:
    part, degrees = network.partition, network.out_degrees()
    figure, axes = _canvas(COLUMN if part.size <= 16 else 1.5 * COLUMN, 1.7)
    unit = 2 * np.pi / (part.size + 0.6 * part.count)
    angles = unit * (np.arange(part.size) + 0.6 * part.estimator) - np.pi / 2 + unit * 0.8
    places = _circle(angles)
    for k in range(part.count):
        ends = angles[part.slots.of(k)[[0, -1]]] + 0.45 * unit * np.array([-1, 1])
        axes.add_patch(
            Wedge(
                (0, 0), 1.12, *(90 - np.degrees(ends[::-1])), width=0.24, fc=PALE, ec=GREY, lw=0.5
            )
        )
    for i, place in enumerate(places):
        holder, state = part.names[part.estimator[i]], network.plant.states[part.state[i]]
        name = f"{short(holder, 6)}: {short(state, 9)}"
        sideways = abs(place[0]) > 0.45
        align = ("left" if place[0] > 0 else "right") if sideways else "center"
        radius = 1.2 if sideways else 1.27
        axes.text(*radius * place, name, ha=align, va="center", size=7 if part.size <= 24 else 6)
        axes.text(*place, str(degrees[i]), ha="center", va="center", size=6, zorder=5)
    axes.scatter(*places.T, s=110, facecolors="white", edgecolors=BLACK, linewidths=0.6, zorder=4)
    tails, heads, _ = entries(network.extended_graph())
    coupling = part.state[tails] != part.state[heads]
    for i, j, solid in zip(tails, heads, coupling, strict=True):
        # Bend towards the centre, more between near neighbours and by direction.
        turn = (angles[j] - angles[i] + np.pi) % (2 * np.pi) - np.pi
        bend = np.sign(turn) * (0.5 * (1 - abs(turn) / np.pi)) + 0.07
        _arrow(axes, places[i], places[j], bool(solid), bend, shrinkA=6, shrinkB=6)
    note = "estimator: state, with its out-degree"
    _legend(figure, ["coupling"] * bool(coupling.any()), ["fusion"] * (not coupling.all()), note)
    return figure


def _dots(network: Network) -> Figure:
    """Classical scaling of the hop distances: a chain comes out as a curve, a mesh as a sheet."""
    part, (source, target) = network.partition, network.edges.T
    hops = shortest_path(assemble(source, target, 1.0, (part.count,) * 2), directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centre = np.eye(part.count) - 1 / part.count
    places = np.linalg.eigh(-centre @ hops**1.5 @ centre)[1][:, :-3:-1]
    places = places / abs(places).max() + 0.01 * _circle(2.4 * np.arange(part.count))
    figure, axes = _canvas(1.5 * COLUMN, 1.1)
    axes.add_collection(LineCollection(list(places[network.edges]), colors=GREY, linewidths=0.5))
    colours = np.where(part.sensors.sizes > 0, "#c6d9f0", "white")
    labelled = part.count <= 60
    axes.scatter(
        *places.T, s=130 if labelled else 25, c=colours, edgecolors=BLACK, linewidths=0.5, zorder=3
    )
    for name, place in zip(part.names if labelled else (), places, strict=False):
        axes.text(*place, short(name, 5), ha="center", va="center", size=5.5, zorder=4)
    note = (
        f"{part.count} estimators (white: no sensor), {len(source):,} edges (directions not shown)"
    )
    _legend(figure, [], [], note)
    return figure


def _matrix(source: Array, target: Array, count: int, node: str, arrows: str) -> Figure:
    bins = min(count, 160)
    image = np.histogram2d(target, source, bins, [[-0.5, count - 0.5]] * 2)[0]
    figure = Figure(figsize=(COLUMN, COLUMN))
    axes = figure.add_axes((0.19, 0.13, 0.76, 0.76))
    extent = (-0.5, count - 0.5, count - 0.5, -0.5)
    axes.imshow(image > 0, cmap="Greys", vmin=0, vmax=1, extent=extent, interpolation="none")
    axes.set(xlabel=f"sending {node}", ylabel=f"receiving {node}")
    axes.set_title(f"{len(source):,} {arrows} between {count:,} {node}s")
    axes.locator_params(nbins=4)
    axes.spines[:].set_visible(True)
    return figure


def _canvas(width: float, reach: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, width + 0.1))
    axes = figure.add_axes((0, 0.3 / (width + 0.1), 1, (width - 0.2) / (width + 0.1)))
    tall = reach * (width - 0.2) / width
    axes.set(xlim=(-reach, reach), ylim=(-tall, tall))
    axes.set_axis_off()
    return figure, axes


def _circle(angles: Array) -> Array:
    """Points on the unit circle, clockwise from the top."""
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _rows(items: list[str], total: int, most: int) -> list[str]:
    shown = items if total <= 3 * most else [*items[: 3 * most - 1], f"+{total - 3 * most + 1}"]
    return [" ".join(shown[i : i + 3]) for i in range(0, len(shown), 3)]


def _arrow(axes: Any, start: Any, end: Any, solid: bool, bend: float, **clip: Any) -> None:
    look: Any = {"color": BLACK if solid else BLUE, "linestyle": "-" if solid else (0, (3, 1.5))}
    shape: Any = {"arrowstyle": "-|>", "mutation_scale": 8, "connectionstyle": f"arc3,rad={bend}"}
    # Drawn after the text, whose boxes have their size only then.
    axes.add_artist(FancyArrowPatch(start, end, lw=0.8, zorder=3.5, **look, **shape, **clip))


def _legend(figure: Figure, solid: list[str], dashed: list[str], note: str) -> None:
    handles = [Line2D([], [], color=BLACK, lw=0.8, label=label) for label in solid]
    handles += [Line2D([], [], color=BLUE, lw=0.8, ls="--", label=label) for label in dashed]
    height = figure.get_figheight()
    if handles:
        figure.legend(handles=handles, loc=(0.02, 0.16 / height), ncols=2, fontsize=7)
    figure.text(0.03, 0.06 / height, note, size=7, color=GREY)
