"""`coopexp figures`: draw a run's figures again."""

from __future__ import annotations

from pathlib import Path

from coopexp.errors import DONE
from coopexp.files import together
from coopexp.reports.graphs import draw_network
from coopexp.reports.trajectories import draw_deployed, draw_simulation
from coopexp.storage.folder import RunFolder
from coopexp.storage.network import read_network
from coopexp.storage.outputs import refuse_overwriting
from coopexp.storage.simulation import read_error_norm, read_simulation


def figures(run: str, output: str | None) -> int:
    """Draw a run's figures again from its Parquet files."""
    folder = RunFolder.open(run)
    network, target = read_network(folder), Path(output or folder.path / "figures")
    with together(target) as draft:
        draw_network(network, draft)
        if folder.has("trajectories"):
            ideal = read_simulation(folder, network.partition)
            draw_simulation(network.partition, ideal, draft)
            if folder.has("deployed"):
                draw_deployed(ideal, *read_error_norm(folder, "deployed"), draft)
        refuse_overwriting([target / file.name for file in draft.iterdir()], [folder.path])
    print(f"figures: {target}")
    return DONE
