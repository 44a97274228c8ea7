"""`coopexp figures`: draw a run's figures again."""

from __future__ import annotations

from pathlib import Path

from coopexp.runs.outcome import DONE
from coopexp.storage.folder import RunFolder
from coopexp.storage.network import read_network
from coopexp.storage.simulation import (
    read_error_norm,
    read_simulation,
)


def figures(run: str, output: str | None) -> int:
    """Draw a run's figures again from its Parquet files."""
    from coopexp.reports.graphs import draw_network
    from coopexp.reports.trajectories import draw_deployed, draw_simulation

    folder = RunFolder.open(run)
    network, target = read_network(folder), Path(output or folder.path / "figures")
    draw_network(network, target)
    if folder.has("trajectories"):
        draw_simulation(
            network.partition, ideal := read_simulation(folder, network.partition), target
        )
        if folder.has("deployed"):
            draw_deployed(ideal, *read_error_norm(folder, "deployed"), target)
    print(f"figures: {target}")
    return DONE
