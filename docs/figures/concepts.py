"""Draw concepts.png: the links and the levels of one design for three masses on springs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la
from matplotlib.figure import Figure

import coopexp as cx
from coopexp.network.links import COUPLING, INNOVATION
from coopexp.reports.canvas import COLOURS
from coopexp.reports.style import BLACK, BLUE, GREY, PALE, styled

ALPHA = 0.5
BOX = {"boxstyle": "round,pad=0.45", "fc": PALE, "ec": GREY, "lw": 0.6}
NAME = {"ha": "right", "size": 7}
ARROW = {"arrowstyle": "-|>", "mutation_scale": 8, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}


def draw_links(axes: Any, design: cx.Design) -> None:
    plant, links = design.network.plant, design.network.links
    axes.set(xlim=(-0.5, 2.5), ylim=(-1.2, 1.75))
    axes.set_axis_off()
    for k in range(4):  # The springs, between two walls.
        x = np.linspace(max(k - 0.8, -0.45), min(k - 0.2, 2.45), 15 if 0 < k < 3 else 8)
        zigzag = np.r_[0, 0, 0.05 * (-1) ** np.arange(len(x) - 4), 0, 0]
        axes.plot(x, 1.35 + zigzag, color=GREY, lw=0.6)
    axes.vlines([-0.45, 2.45], 1.15, 1.55, color=GREY, lw=2)
    for k in range(3):
        mass = BOX | {"boxstyle": "square,pad=0.6", "fc": "white"}
        axes.text(k, 1.35, f"mass {k + 1}", ha="center", va="center", bbox=mass, size=7)
        axes.annotate("", (k, 0.5), (k, 1.17), arrowprops=ARROW | {"color": GREY})
        axes.text(
            k + 0.04, 0.85, f"{'noisy ' * (k == 1)}sensor {plant.sensors[k]}", color=GREY, size=7
        )
        held = " ".join(plant.states[2 * k : 2 * k + 2])
        words = f"\n\nestimator\nof {held}\n\n"
        axes.text(k, -0.03, words, ha="center", va="center", bbox=BOX, size=7, linespacing=1.3)
    for source, target, state, kind, output in zip(*links.columns, strict=True):
        way = target - source
        assert abs(way) == 1, "The picture has room only for neighbours."
        y = (0.22 if kind == COUPLING else -0.27) + 0.11 * way - 0.03
        ends = (target - 0.27 * way, y), (source + 0.27 * way, y)
        axes.annotate("", *ends, arrowprops=ARROW | {"color": COLOURS[kind]})
        name = plant.states[state] if kind == COUPLING else f"e{output + 1}"
        axes.text(source + way / 2, y + 0.04, name, ha="center", size=7, color=COLOURS[kind])
    sent = (links.kind == INNOVATION).sum()
    notes = {
        COUPLING: "p: an estimated position, which the springs make necessary",
        INNOVATION: f"e: a sensor's innovation. {sent} of the 6 possible are sent;\n"
        f"    a Kalman filter would need them all",
    }
    for y, (kind, note) in zip((-0.78, -0.97), notes.items(), strict=True):
        axes.text(-0.48, y, note, size=7, color=COLOURS[kind], va="top")
    axes.set_title("A link carries one number", loc="left", size=9)


def response(plant: cx.Plant, L: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The largest gain from disturbances and noise to the error, at each frequency."""
    F, inputs = (
        plant.A.toarray() - L @ plant.C.toarray(),
        np.c_[plant.B.toarray(), -L * plant.noise],
    )
    gains = np.linalg.solve(1j * frequencies[:, None, None] * np.eye(plant.n) - F, inputs)
    return np.linalg.norm(gains, 2, axis=(1, 2))


def draw_levels(axes: Any, design: cx.Design) -> None:
    plant, found, w = design.network.plant, cx.evaluate(design), np.linspace(0, 3.5, 600)
    A, B, C = (M.toarray() for M in (plant.A, plant.B, plant.C))
    R = np.diag(plant.noise**2)
    kalman = response(plant, la.solve_continuous_are(A.T, C.T, B @ B.T, R) @ C.T @ la.inv(R), w)
    ours = response(plant, design.L.toarray(), w)
    axes.plot(w, kalman, color=GREY, lw=0.8)
    axes.plot(w, ours, color=BLUE, lw=1.3)
    axes.text(w[kalman.argmax()] - 0.15, kalman.max() - 0.05, "Kalman filter", **NAME, color=GREY)
    axes.text(1.6, ours[w < 1.6][-1] + 0.1, "these estimators", **NAME, color=BLUE)
    level, least, central = design.level, found.least_level, found.central_level
    for height, name, meaning in (
        (level, "level", "proved for these estimators"),
        (least, "least_level", f"least provable with α = {ALPHA}"),
        (central, "central_level", "least peak of any filter"),
    ):
        colour, dashes = (BLUE, "-") if name == "level" else (BLACK, (0, (4, 2)))
        axes.plot([0, 3.55], [height] * 2, color=colour, lw=0.6, ls=dashes, clip_on=False)
        axes.text(3.6, height, f"{name} {height:.2f}", size=7.5, color=colour, va="center")
        axes.text(3.6, height - 0.1, meaning, size=6.5, color=GREY, va="center")
    for low, high, name in ((least, level, "excess"), (central, least, "cost of α")):
        both = ARROW | {"arrowstyle": "<|-|>", "color": BLACK}
        axes.annotate("", (3.42, low), (3.42, high), arrowprops=both)
        words = f"{name} {high / low:.2f}"
        axes.text(3.33, low + 0.11, words, ha="right", va="center", size=7)
    axes.set(xlim=(0, 3.5), ylim=(1.4, 3.7), xlabel="frequency, rad/s", xticks=range(4))
    axes.set_ylabel("gain from disturbance and noise to error")
    axes.set_title("The level bounds the gain at every frequency", loc="left", size=9)


if __name__ == "__main__":
    network = cx.graphs.required(cx.partitions.own(cx.plants.chain(3, noise=[1, 2, 1])))
    design = cx.synthesis.sparse(network, cx.Spec(alpha=ALPHA), within=1.1)
    with styled():
        figure = Figure(figsize=(8, 3.1))
        draw_links(figure.add_axes((0.01, 0.04, 0.385, 0.86)), design)
        draw_levels(figure.add_axes((0.48, 0.13, 0.34, 0.77)), design)
        figure.savefig(Path(__file__).with_suffix(".png"), dpi=200)
