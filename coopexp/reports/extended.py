"""Figure 2, the extended graph: whose estimate of what acts on whose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from coopexp.network.links import COUPLING, FUSION, INNOVATION, KINDS, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, assemble, entries
from coopexp.reports.canvas import arrow, canvas, circle, legend, matrix
from coopexp.reports.style import BLACK, COLUMN, GREY, PALE, short

MAX_VERTICES, MAX_ARROWS = 40, 100


@dataclass(frozen=True, eq=False)
class Extended:
    """A vertex for each slot, and for each sensor that a link is about; sorted by estimator.

    `subject` is the vertex's state, or its sensor where `sensor` is set. Each row of `arrows` has
    a tail, a head and a kind of link. A partial link gives an arrow from each state in its sum to
    the sensor, and an innovation link one from the sensor to each of the receiver's slots.
    """

    estimator: Array
    subject: Array
    sensor: Array
    arrows: Array

    @classmethod
    def of(cls, network: Network) -> Extended:
        """The extended graph of the paper, with the sensors' vertices added."""
        part, links, p = network.partition, network.links, len(network.plant.sensors)
        sensors = np.unique(links.output[links.output >= 0])
        tails, heads, _ = entries(network.extended_graph())
        among = np.c_[
            tails, heads, np.where(part.state[tails] == part.state[heads], FUSION, COUPLING)
        ]

        def vertex(sensor: Array) -> Array:
            return part.size + np.searchsorted(sensors, sensor)

        (j, state), sums = part.read_outside(), links[links.kind == PARTIAL]
        sent = np.isin(part.home[state] * p + j, sums.source * p + sums.output)
        to = np.c_[part.owner_slot[state], vertex(j), np.full(len(j), PARTIAL)][sent]
        news = links[links.kind == INNOVATION]
        slots = assemble(part.estimator, np.arange(part.size), 1.0, (part.count, part.size))
        link, slot, _ = entries(slots[news.target])
        back = np.c_[vertex(news.output[link]), slot, np.full(len(slot), INNOVATION)]

        estimator, arrows = np.r_[part.estimator, part.reader[sensors]], np.r_[among, to, back]
        order = np.argsort(estimator, kind="stable")
        arrows[:, :2] = np.argsort(order)[arrows[:, :2]]
        return cls(estimator[order], np.r_[part.state, sensors][order], order >= part.size, arrows)


def extended_figure(network: Network) -> Figure:
    """Chords across a circle, or a matrix if they would be too many."""
    graph = Extended.of(network)
    size, count = len(graph.subject), len(graph.arrows)
    if size <= MAX_VERTICES and count <= MAX_ARROWS:
        return _chords(network, graph)
    node, nodes = ("slot or sensor", "vertices") if graph.sensor.any() else ("slot", "slots")
    title = f"{count:,} arrows between {size:,} {nodes}"
    return matrix(graph.arrows, size, node, title, dict(enumerate(KINDS)))


def _chords(network: Network, graph: Extended) -> Figure:
    part, plant, size = network.partition, network.plant, len(graph.subject)
    names = [
        f"{short(part.names[k], 8)}: {short((plant.sensors if sensor else plant.states)[i], 12)}"
        for k, sensor, i in zip(graph.estimator, graph.sensor, graph.subject, strict=True)
    ]
    # The ring keeps its size, and the canvas grows around it for long names.
    width, spare = COLUMN if size <= 16 else 1.5 * COLUMN, 0.1 * max(max(map(len, names)) - 7, 0)
    figure, axes = canvas(width + spare, 1.7 * (1 + spare / width))
    unit = 2 * np.pi / (size + 0.6 * part.count)
    angles = unit * (np.arange(size) + 0.6 * graph.estimator) - np.pi / 2 + unit * 0.8
    places, degrees = circle(angles), np.bincount(graph.arrows[:, 0], minlength=size)
    for k in range(part.count):
        ends = angles[graph.estimator == k][[0, -1]] + 0.45 * unit * np.array([-1, 1])
        first, last = 90 - np.degrees(ends[::-1])
        axes.add_patch(Wedge((0, 0), 1.12, first, last, width=0.24, fc=PALE, ec=GREY, lw=0.5))
    for i, (place, name) in enumerate(zip(places, names, strict=True)):
        sideways = abs(place[0]) > (0.45 if size <= 12 else 0.12)
        align = ("left" if place[0] > 0 else "right") if sideways else "center"
        radius = 1.2 if sideways else 1.27
        axes.text(*radius * place, name, ha=align, va="center", size=7 if size <= 24 else 6)
        axes.text(*place, str(degrees[i]), ha="center", va="center", size=6, zorder=5)
    for chosen, marker, area in ((~graph.sensor, "o", 110), (graph.sensor, "s", 85)):
        look = {"facecolors": "white", "edgecolors": BLACK, "linewidths": 0.6, "zorder": 4}
        axes.scatter(*places[chosen].T, s=area, marker=marker, **look)
    for i, j, kind in graph.arrows:
        # Bend towards the centre, more between near neighbours and by direction.
        turn = (angles[j] - angles[i] + np.pi) % (2 * np.pi) - np.pi
        bend = np.sign(turn) * (0.5 * (1 - abs(turn) / np.pi)) + 0.07
        arrow(axes, places[i], places[j], kind, bend, shrinkA=6, shrinkB=6)
    subjects = "state (round) or sensor (square)" if graph.sensor.any() else "state"
    note = f"estimator: {subjects}, with its out-degree"
    legend(figure, dict(enumerate(KINDS)), graph.arrows[:, 2], note)
    return figure
