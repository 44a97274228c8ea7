"""`coopexp figures`: draw a run's figures again."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from coopexp.errors import DONE
from coopexp.files import together
from coopexp.reports.graphs import draw_network
from coopexp.reports.trajectories import draw_deployed, draw_simulation
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.network import read_network
from coopexp.storage.outputs import refuse_overwriting
from coopexp.storage.simulation import read_error_norm, read_loops, read_simulation


def figures(run: str, output: str | None) -> int:
    """Draw a run's figures again from its Parquet files."""
    folder = RunFolder.open(run)
    network, target = read_network(folder), Path(output or folder.path / "figures")
    with together(target) as draft:
        draw_network(network, draft)
        if folder.has("trajectories"):
            ideal = read_simulation(folder, network.partition)
            law = read_design(folder, network).feedback if folder.summary.feedback else None
            if law:
                ideal = replace(ideal, beside=read_loops(folder, network.plant))
            draw_simulation(network.partition, ideal, draft, law)
            if folder.has("deployed") and not law:
                draw_deployed(ideal, *read_error_norm(folder, "deployed"), draft)
        refuse_overwriting([target / file.name for file in draft.iterdir()], [folder.path])
    print(f"figures: {target}")
    return DONE
