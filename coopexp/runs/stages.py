"""The stages that `pipelines/` declares.

A stage is a function of the records that its YAML entry `takes`. `config` (plain data) and
`folder` (a `RunFolder`) are always on offer. `coopexp.runs.catalog` stores what it gives.
"""

from __future__ import annotations

import logging
import tempfile
import time
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from coopexp.analysis.certificate import Verdict
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation, evaluate
from coopexp.config.settings import Settings, stage
from coopexp.errors import NoDesign
from coopexp.files import atomic
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.notices import replay
from coopexp.plants.plant import Plant
from coopexp.runs.cache import remembered
from coopexp.runs.catalog import counted
from coopexp.simulation import Simulation, simulate
from coopexp.storage.design import read_design, write_design
from coopexp.storage.folder import RunFolder, Summary
from coopexp.storage.network import write_network
from coopexp.storage.proof import stored_verdict
from coopexp.synthesis.diagnosis.obstacles import Diagnosis, diagnose, require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.growth import Move, best_move
from coopexp.synthesis.refine import refine, require_refinable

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
    """Wire them."""
    return config.function("graph")(partition)  # type: ignore[no-any-return]


@stage(reads="growth")
def growth(config: Settings, network: Network) -> Network:
    """Add the edges or held states that lower the level most, `growth.steps` times."""

    def search() -> dict[str, Any] | None:
        move = best_move(network, config.spec, config.function("synthesis"))
        return asdict(move) if move else None

    for step in range(config.config["growth"]["steps"]):
        if (move := remembered(*_by_method(config, "move", network), search)[0]) is None:
            steps = counted(step, "step")
            log.warning("Growth ends after %s: no further one lowers the level.", steps)
            break
        log.warning("Step %d: %s.", step + 1, Move(**move).describe(network))
        network = Move(**move).applied(network)
    return network


@stage()
def diagnosis(config: Settings, network: Network) -> Diagnosis:
    """Say what a synthesis would meet, without solving."""
    return diagnose(network, config.spec)


@stage()
def design(config: Settings, folder: RunFolder, network: Network) -> Design:
    """Compute the gains, or take them from the cache."""
    config.look_ahead(network)

    def compute() -> tuple[Design, float]:
        import_module("cvxpy")  # Its import is no part of the synthesis time.
        start = time.perf_counter()
        return _synthesised(config, network), time.perf_counter() - start

    def write(result: tuple[Design, float], path: Path) -> bool:
        if "stopped_early" in result[0].tuning:  # Another attempt may get further.
            return False
        kept = RunFolder(path, Summary(metrics={"seconds": result[1]}))
        if result[0].network is not network:
            write_network(result[0].network, kept)
        write_design(result[0], kept)
        kept.save()
        return True

    def read(path: Path) -> tuple[Design, float]:
        kept = RunFolder.open(path)
        found = read_design(kept, None if kept.has("plant") else network)
        return found, kept.summary.metrics["seconds"]

    (found, seconds), reused = remembered(
        *_by_method(config, "design", network), compute, write, read
    )
    folder.summary.metrics["synthesis_seconds"] = seconds
    folder.summary.reused += ["design"] * reused
    return found


def certificate(folder: RunFolder, design: Design) -> Verdict:
    """Whether the stored files alone prove the design's claim."""
    return stored_verdict(folder)


@stage(early=lambda config, network: config.scenario.validate(network.partition))
def simulation(config: Settings, design: Design) -> Simulation:
    """Simulate the plant and the error."""
    return simulate(design, config.scenario)


@stage()
def evaluation(config: Settings, folder: RunFolder, design: Design) -> Evaluation:
    """Find what the design really achieves, and what no design can beat."""
    limits = {key: config.config["evaluation"][key] for key in ("max_dense", "max_central")}
    inputs = ["evaluation", replace(design, network=_content(design.network), history={}), limits]
    values, reused = remembered(_cache(config), inputs, lambda: asdict(evaluate(design, **limits)))
    folder.summary.reused += ["evaluation"] * reused
    return Evaluation(**values)


@stage()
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
        for name, content in files.items():
            with atomic(path / name) as temporary:
                temporary.write_bytes(content)

    files, _ = remembered(_cache(config), ["figures", _content(network)], drawn, write, read)
    write(files, folder.path / "figures")


@stage()
def figures(config: Settings, folder: RunFolder, design: Design, simulation: Simulation) -> None:
    """Draw all figures."""
    from coopexp.reports.trajectories import draw_simulation

    graph_figures(config.config, folder, design.network)
    draw_simulation(design.network.partition, simulation, folder.path / "figures")


def _synthesised(config: Settings, network: Network) -> Design:
    """The chosen method's design, refined if asked. Refinement can do without a start."""
    method, spec = config.function("synthesis"), config.spec
    if not config.refine:
        return method(network, spec)  # type: ignore[no-any-return]
    require_refinable(network, config.refine_seconds)
    try:
        with unadvised():
            start = method(network, spec)
    except NoDesign as error:
        require_detectable(network.plant, spec.alpha)
        log.warning("%s Refinement starts from gains of its own.", error)
        start = network
    return refine(start, spec, config.refine_seconds)


def _cache(config: Settings) -> str | None:
    return config.config["cache"]["dir"] if config.config["cache"]["enabled"] else None


def _by_method(config: Settings, kind: str, network: Network) -> tuple[str | None, list[Any]]:
    """Where a method's result is kept, and its inputs. A user's own method is never cached."""
    method = config.config["synthesis"]
    directory = _cache(config) if method["_target_"].startswith("coopexp.") else None
    return directory, [kind, _content(network), method, config.config["solver"]]


def _content(network: Network) -> Any:
    """What later stages can depend on: subsystems matter only to the partition."""
    plant = replace(network.plant, subsystems=None)
    return [replace(network.partition, plant=plant), network.edges, network.links]
