"""The stages that `pipelines/` declares.

A stage is a function of the records that its YAML entry `takes`. `config` (plain data) and
`folder` (a `RunFolder`) are always on offer. `coopexp.runs.catalog` stores what it gives.
"""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from coopexp.analysis.certificate import Verdict
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation, evaluate
from coopexp.config.settings import Settings, stage
from coopexp.files import write_bytes
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.notices import replay
from coopexp.plants.plant import Plant
from coopexp.runs.cache import remembered
from coopexp.runs.catalog import counted
from coopexp.runs.designing import by_method, cache_folder, compare_with_bound, content, designed
from coopexp.simulation import Simulation, simulate
from coopexp.simulation.closed import baselines
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import stored_verdict
from coopexp.synthesis.diagnosis.obstacles import Diagnosis, diagnose
from coopexp.synthesis.growth import Move, best_move
from coopexp.synthesis.leak.search import wired

log = logging.getLogger(__name__)


@stage()
def plant(config: Settings) -> Plant:
    """Generate or read the plant."""
    replay(config.plant[1])
    return config.plant[0]


@stage()
def partition(config: Settings, plant: Plant) -> Partition:
    """Choose the estimators."""
    return config.function("partition")(plant)  # type: ignore[no-any-return]


@stage()
def graph(config: Settings, partition: Partition) -> Network:
    """Wire them. With a leak, the couplings that are far too weak to matter get no link."""
    lay: Callable[[Partition], Network] = config.function("graph")
    return wired(partition, config.spec, lay) if config.takes_leak else lay(partition)


@stage(reads="growth")
def growth(config: Settings, network: Network) -> Network:
    """Add the edges or held states that lower the level most, `growth.steps` times."""

    def search() -> dict[str, Any] | None:
        move = best_move(network, config.spec_for(network), config.function("synthesis"))
        return asdict(move) if move else None

    for step in range(config.config["growth"]["steps"]):
        if (move := remembered(*by_method(config, "move", network), search)[0]) is None:
            steps = counted(step, "step")
            log.warning("Growth ends after %s: no further one lowers the level.", steps)
            break
        log.warning("Step %d: %s.", step + 1, Move(**move).describe(network))
        network = Move(**move).applied(network)
    return network


@stage()
def diagnosis(config: Settings, network: Network) -> Diagnosis:
    """Say what a synthesis would meet, without solving."""
    return diagnose(network, config.spec_for(network))


@stage()
def design(config: Settings, folder: RunFolder, network: Network) -> Design:
    """Compute the gains, or take them from the cache, and set their level beside the least."""
    config.look_ahead(network)
    found = designed(config, folder.summary, network)
    compare_with_bound(config, folder.summary, found)
    return found


def certificate(folder: RunFolder, design: Design) -> Verdict:
    """Whether the stored files alone prove the design's claim."""
    return stored_verdict(folder)


@stage(early=lambda config, network: config.scenario.validate(network.partition))
def simulation(config: Settings, design: Design) -> Simulation:
    """Simulate the plant and the error, or a closed loop and those to compare it with."""
    scenario = config.scenario.fitted(design) if design.feedback else config.scenario
    found = simulate(design, scenario)
    return replace(found, beside=baselines(design, scenario)) if design.feedback else found


@stage()
def evaluation(config: Settings, folder: RunFolder, design: Design) -> Evaluation:
    """Find what the design really achieves, and what no design can beat."""
    limits = {key: config.config["evaluation"][key] for key in ("max_dense", "max_central")}
    inputs = ["evaluation", replace(design, network=content(design.network), history={}), limits]
    values, reused = remembered(
        cache_folder(config), inputs, lambda: asdict(evaluate(design, **limits))
    )
    folder.summary.reused += ["evaluation"] * reused
    found = Evaluation(**values)
    return found if config.spec.objective == "level" else replace(found, excess=None)


@stage(draws=True)
def graph_figures(config: Settings, folder: RunFolder, network: Network) -> None:
    """Draw Figures 1 and 2."""
    from coopexp.reports.graphs import draw_network

    def drawn() -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch:
            draw_network(network, Path(scratch))
            return read(Path(scratch))

    def read(path: Path) -> dict[str, bytes]:
        return {file.name: file.read_bytes() for file in path.glob("fig*")}

    def write(files: dict[str, bytes], path: Path) -> None:
        for name, data in files.items():
            write_bytes(path / name, data)

    files, _ = remembered(cache_folder(config), ["figures", content(network)], drawn, write, read)
    write(files, folder.path / "figures")


@stage(draws=True)
def figures(config: Settings, folder: RunFolder, design: Design, simulation: Simulation) -> None:
    """Draw all figures."""
    from coopexp.reports.trajectories import draw_simulation

    graph_figures(config.config, folder, design.network)
    draw_simulation(design.network.partition, simulation, folder.path / "figures", design.feedback)
