"""Figure 3, the states and their estimates, and the pictures of the error."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from coopexp.estimator.feedback import Feedback
from coopexp.files import write_text
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array
from coopexp.reports.loop import draw_loop
from coopexp.reports.panels import MAX_PANELS, Panel, drawable, panels
from coopexp.reports.pgfplots import pgfplots
from coopexp.reports.style import BLACK, BLUE, COLUMN, PAGE, RED, plain_log, save, short, styled
from coopexp.simulation import Simulation


def draw_simulation(
    partition: Partition, simulation: Simulation, folder: Path, law: Feedback | None = None
) -> None:
    """Save Figure 3, the error norm and, for many estimators, a heat map of their errors.

    Under a feedback `law` the closed loop comes too, or alone if nothing is estimated.
    """
    if law:
        draw_loop(
            partition.plant, law, {"design": simulation.response, **simulation.beside}, folder
        )
        if law.full_state:
            return
    with styled():
        shown = panels(partition, simulation)
        save(_estimates(simulation.times, shown), folder, "fig3_estimates")
        write_text(folder / "fig3_estimates.tex", pgfplots(simulation.times, shown))
        norms = [(simulation.times, simulation.error_norm, RED, "-", "simulated")]
        if simulation.envelope is not None:
            label = "bound on its RMS" if simulation.expected else "certified envelope"
            norms.append((simulation.times, simulation.envelope, BLUE, "--", label))
        save(_norms(norms), folder, "error_norm")
        if partition.count > MAX_PANELS:
            save(_error_map(partition, simulation), folder, "error_map")


def draw_deployed(ideal: Simulation, times: Array, norm: Array, folder: Path) -> None:
    """Save the error norm of the deployed estimators beside that of the certified ones."""
    norms = [(ideal.times, ideal.error_norm, BLACK, "-", "as certified")]
    with styled():
        save(_norms([*norms, (times, norm, RED, "-", "as deployed")]), folder, "deployed")


def _estimates(times: Array, shown: list[Panel]) -> Figure:
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    width, height = (PAGE if columns == 2 else COLUMN), 1.75 * rows + 0.4
    figure = Figure(figsize=(width, height))
    longest = max(len(short(name)) for panel in shown for name in panel.states)
    wide = 2.45 - 0.055 * max(longest - 6, 0)  # The names stand to the right.
    for i, panel in enumerate(shown):
        row, column = divmod(i, columns)
        left, bottom = column * width / columns + 0.5, (rows - 1 - row) * 1.75 + 0.4
        axes = figure.add_axes((left / width, bottom / height, wide / width, 1.28 / height))
        axes.plot(times, panel.true, color=BLACK)
        axes.plot(times, panel.estimate, color=RED, linestyle=(0, (3, 1.5)))
        for name, y in zip(panel.states, panel.label_heights, strict=True):
            axes.text(times[-1] * 1.015, y, short(name), va="center", size=7)
        axes.set(xlim=(0, times[-1]), ylim=panel.limits)
        axes.set_title(short(panel.title, 56), y=1.02, size=8 if len(panel.title) < 36 else 7)
        axes.locator_params(nbins=5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
        if i >= len(shown) - columns:
            axes.set_xlabel("time", labelpad=2)
    handles = [
        Line2D([], [], color=BLACK, label="true state"),
        Line2D([], [], color=RED, linestyle=(0, (3, 1.5)), label="estimate"),
    ]
    figure.legend(handles=handles, loc="upper center", ncols=2, borderaxespad=0.1)
    return figure


def _norms(curves: list[tuple[Array, Array, str, str, str]]) -> Figure:
    figure = Figure(figsize=(COLUMN, 2.4))
    axes = figure.add_axes((0.16, 0.16, 0.8, 0.72))
    for times, norm, colour, line, label in curves:
        axes.plot(times, drawable(norm), line, color=colour, label=label)
    if (curves[0][1] > 0).any():
        axes.set_yscale("log")
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_minor_locator(NullLocator())
        plain_log(axes.yaxis)
    axes.set(xlim=(0, curves[0][0][-1]), xlabel="time", ylabel="error norm ‖ε‖")
    axes.locator_params(axis="x", nbins=4)
    figure.legend(loc="upper center", ncols=2, borderaxespad=0.2)
    return figure


def _error_map(partition: Partition, simulation: Simulation) -> Figure:
    every = -(-len(simulation.times) // 400)
    squares = np.add.reduceat(simulation.error[::every] ** 2, partition.slots.starts[:-1], axis=1)
    band = -(-partition.count // 200)
    norms = drawable(np.sqrt(np.maximum.reduceat(squares, np.arange(0, partition.count, band), 1)))
    top = np.nanmax(norms) or 1.0
    least = np.clip(np.nanmin(norms), 1e-6 * top, 0.1 * top)
    figure = Figure(figsize=(1.3 * COLUMN, 2.8))
    axes = figure.add_axes((0.15, 0.15, 0.66, 0.8))
    image = axes.imshow(
        np.maximum(norms.T, least),
        norm=LogNorm(least, top),
        cmap="magma_r",
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(0, simulation.times[-1], 0.5, partition.count + 0.5),
    )
    axes.set(xlabel="time", ylabel="estimator, in order")
    axes.locator_params(nbins=5, integer=True, min_n_ticks=3)
    label = "error norm" if band == 1 else f"largest error norm in each {band} estimators"
    plain_log(
        figure.colorbar(image, cax=figure.add_axes((0.83, 0.15, 0.03, 0.8)), label=label).ax.yaxis
    )
    return figure
