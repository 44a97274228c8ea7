"""A network's figures, and the first of them: the estimators and their edges."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

from coopexp.network.links import COMMAND, CONTROL, COUPLING, FUSION, INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, assemble
from coopexp.reports.canvas import COLOURS, arrow, canvas, circle, legend, matrix
from coopexp.reports.extended import extended_figure
from coopexp.reports.messages import messages_figure
from coopexp.reports.style import BLACK, COLUMN, GREY, PALE, save, short, styled

MAX_BOXES, MAX_DOTS, MAX_APART = 10, 200, 24
# An edge has the look of the kind of link that is the reason for it, or of its control links.
EDGES = {COUPLING: "required edge", FUSION: "further edge", INNOVATION: "for innovations"}
EDGES |= {CONTROL: "with control", COMMAND: "for commands"}


def draw_network(network: Network, folder: Path) -> None:
    """Save Figures 1 and 2, and Figure 4 if a link is about a sensor or an actuator.

    Each changes to a summary when the network is too large to label.
    """
    count, edges = network.partition.count, np.c_[network.edges, edge_kinds(network)]
    with styled():
        if count <= MAX_BOXES:
            first = _boxes(network, edges)
        elif count <= MAX_DOTS:
            first = _dots(network, edges)
        else:
            title = f"{len(edges):,} edges between {count:,} estimators"
            first = matrix(edges, count, "estimator", title, EDGES)
        if made_for := network.channel.words(network.plant.period):
            first.text(0.98, 0.99, made_for, ha="right", va="top", size=7, color=GREY)
        save(first, folder, "fig1_estimators")
        save(extended_figure(network), folder, "fig2_extended_graph")
        if (network.links.kind >= PARTIAL).any():
            save(messages_figure(network), folder, "fig4_links")


def edge_kinds(network: Network) -> Array:
    """For each edge, its key in `EDGES`. Coupling and partial links make an edge required."""
    reasons = [(CONTROL,), (COUPLING, PARTIAL), (INNOVATION,), (COMMAND,)]
    carried = [_carries(network, *kinds) for kinds in reasons]
    return np.select(carried, [kinds[0] for kinds in reasons], FUSION)


def _carries(network: Network, *kinds: int) -> Array:
    links, count = network.links, network.partition.count
    pairs = (links.source * count + links.target)[np.isin(links.kind, kinds)]
    return np.isin(network.edges @ [count, 1], pairs)


def _boxes(network: Network, edges: Array) -> Figure:
    part, states = network.partition, network.plant.states
    crowded = part.count > 4
    figure, axes = canvas(1.5 * COLUMN if crowded else COLUMN, 1.25 if crowded else 1.15)
    places = circle(2 * np.pi * np.arange(part.count) / part.count - np.pi / 4) * (part.count > 1)
    if part.count == 3:  # On the circle, two of the boxes would cross the border.
        places = 0.707 * np.array([[-1, 1], [1, 1], [0, -1]])
    boxes = []
    for k, place in enumerate(places):
        slots = part.slots.of(k)
        held = [
            ("{}" if part.owner[i] else "({})").format(short(states[part.state[i]], 12))
            for i in slots[:9]
        ]
        sensors = [short(network.plant.sensors[i], 10) for i in part.sensors.of(k)]
        lines = [f"estimator {short(part.names[k], 10)}", *_rows(held, len(slots), 3)]
        lines += [f"reads {row}" for row in _rows(sensors, len(sensors), 1)]
        driven = [short(network.plant.inputs[j], 12) for j in np.flatnonzero(network.sites == k)]
        lines += [f"sets {row}" for row in _rows(driven, len(driven), 1)]
        frame = {"boxstyle": "round,pad=0.5", "fc": PALE, "ec": GREY, "lw": 0.6}
        text = axes.text(*place, "\n".join(lines), ha="center", va="center", bbox=frame, size=7)
        text.set_linespacing(1.4)
        boxes.append(text.get_bbox_patch())
    kinds = {(j, k): kind for j, k, kind in edges}
    for (j, k), kind in sorted(kinds.items()):
        # Among many edges, two that are alike but for their direction share an arrow.
        joined = len(edges) > MAX_APART and kinds.get((k, j)) == kind
        if not joined or j < k:
            bend = 0.16 if (k, j) in kinds and not joined else 0.0
            ends = {"patchA": boxes[j], "patchB": boxes[k]}
            heads = "<|-|>" if joined else "-|>"
            arrow(axes, places[j], places[k], kind, bend, arrowstyle=heads, **ends)
    note = "" if part.owner.all() else "(x): a copy of a state that another owns"
    legend(figure, EDGES, edges[:, 2], note)
    return figure


def _dots(network: Network, edges: Array) -> Figure:
    """Classical scaling of the hop distances: a chain comes out as a curve, a mesh as a sheet.

    Innovations and feedback may go anywhere, so their edges would only blur that shape.
    """
    part, news = network.partition, edges[:, 2] >= INNOVATION
    shaping = ~news | _carries(network, COUPLING, PARTIAL)
    source, target, _ = edges[shaping if shaping.any() else news].T
    hops = shortest_path(assemble(source, target, 1.0, (part.count,) * 2), directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centre = np.eye(part.count) - 1 / part.count
    places = np.linalg.eigh(-centre @ hops**1.5 @ centre)[1][:, :-3:-1]
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    labelled = part.count <= 60
    places = _apart(places / abs(places).max(), 0.09 if labelled else 0.04)
    figure, axes = canvas(1.5 * COLUMN, 1.1)
    faint = float(np.clip(12 / np.sqrt(news.sum() + 1), 0.1, 0.7))
    for chosen, colour, width, alpha in (
        *((edges[:, 2] == kind, COLOURS[kind], 0.3, faint) for kind in (INNOVATION, COMMAND)),
        (~news, BLACK if news.any() else GREY, 0.5, 1.0),
        (edges[:, 2] == CONTROL, COLOURS[CONTROL], 0.8, faint + 0.3),
    ):
        lines = list(places[np.unique(np.sort(edges[chosen, :2]), axis=0)])
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, alpha=alpha))
    colours = np.where(part.sensors.sizes > 0, "#c6d9f0", "white")
    axes.scatter(
        *places.T, s=130 if labelled else 25, c=colours, edgecolors=BLACK, linewidths=0.5, zorder=3
    )
    for name, place in zip(part.names if labelled else (), places, strict=False):
        axes.text(*place, short(name, 5), ha="center", va="center", size=5.5, zorder=4)
    note = (
        f"{part.count} estimators (white: no sensor), {len(edges):,} edges (directions not shown)"
    )
    counted = {kind: f"{np.sum(edges[:, 2] == kind):,} edges {EDGES[kind]}" for kind in EDGES}
    legend(figure, counted, edges[news, 2], note)
    return figure


def _apart(places: Array, gap: float) -> Array:
    """Within the unit square, move points away from those nearer than `gap`."""
    places = places + 0.01 * circle(2.4 * np.arange(len(places)))
    for _ in range(20):
        offsets = places[:, None] - places
        distances = np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-12
        push = offsets * (gap / distances - 1).clip(0) / 2
        places = (places + push.sum(axis=1)).clip(-0.98, 0.98)
    return places


def _rows(items: list[str], total: int, most: int) -> list[str]:
    shown = items if total <= 3 * most else [*items[: 3 * most - 1], f"+{total - 3 * most + 1}"]
    return [" ".join(shown[i : i + 3]) for i in range(0, len(shown), 3)]
