"""The stages that `pipelines/` declares.

A stage is a function of the records that its YAML entry `takes`. `config` (plain data) and
`folder` (a `RunFolder`) are always on offer. `coopexp.runs.records` stores what it gives.
"""

from __future__ import annotations

import functools
import json
import logging
import shutil
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from coopexp.analysis.certificate import Verdict, check
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation, evaluate
from coopexp.config.settings import (
    Config,
    deployment,
    function,
    has_stage,
    scenario,
    spec,
    synthesised,
)
from coopexp.errors import Failed
from coopexp.files import atomic, write_json
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.plants.plant import Plant
from coopexp.runs import cache
from coopexp.runs.records import counted, design_summary
from coopexp.simulation import Simulation, simulate
from coopexp.storage.design import read_design, write_design
from coopexp.storage.folder import RunFolder, Summary
from coopexp.storage.network import write_network
from coopexp.synthesis.diagnosis.obstacles import Diagnosis, diagnose
from coopexp.synthesis.growth import Move, best_move

log = logging.getLogger(__name__)


def plant(config: Config) -> Plant:
    """Generate or read the plant."""
    return function(config, "plant")()  # type: ignore[no-any-return]


def partition(config: Config, plant: Plant) -> Partition:
    """Choose the estimators."""
    return function(config, "partition")(plant)  # type: ignore[no-any-return]


def graph(config: Config, partition: Partition) -> Network:
    """Wire them."""
    return function(config, "graph")(partition)  # type: ignore[no-any-return]


def growth(config: Config, network: Network) -> Network:
    """Add the edges or held states that lower the level most, `growth.steps` times."""
    search = functools.partial(best_move, spec=spec(config), method=function(config, "synthesis"))
    for step in range(config["growth"]["steps"]):
        move = _cached(config, "move", network, functools.partial(search, network))
        if move is None:
            log.warning(
                "Growth ends after %s: no further one lowers the level.", counted(step, "step")
            )
            break
        log.warning("Step %d: %s.", step + 1, Move(**move).describe(network))
        network = Move(**move).applied(network)
    return network


def diagnosis(config: Config, network: Network) -> Diagnosis:
    """Say what a synthesis would meet, without solving."""
    return diagnose(network, spec(config))


def design(config: Config, folder: RunFolder, network: Network) -> Design:
    """Compute the gains, or take them from the cache."""
    scenario(config).validate(network.partition)  # Not after minutes of solving.
    if has_stage(config, "deployed"):
        deployment(config).validate(network, scenario(config))
    summary, made = folder.summary, []

    def synthesise() -> Design:
        import cvxpy  # noqa: F401  Its import is no part of the synthesis time.

        start = time.perf_counter()
        made.append(synthesised(config, network))
        summary.metrics["synthesis_seconds"] = time.perf_counter() - start
        return made[0]

    def keep(path: Path) -> None:
        known = len(summary.notices)
        result = synthesise()
        kept = Summary(notices=summary.notices[known:], metrics=dict(summary.metrics))
        design_summary(result, kept)
        if result.network is not network:
            write_network(result.network, path)
        write_design(result, path)
        RunFolder(path, kept).save()

    found = _by_method(config, "design", network, keep)
    if found is None or made:
        return made[0] if made else synthesise()
    kept = RunFolder.open(found[0])
    _replay(kept.summary.notices, summary, "design")
    summary.metrics["synthesis_seconds"] = kept.summary.metrics["synthesis_seconds"]
    return read_design(kept, None if kept.has("plant") else network)


def certificate(folder: RunFolder, design: Design) -> Verdict:
    """Check the certificate again, from the stored files alone."""
    if design.certificate is None:
        return Verdict(False, "This is a baseline: it has no certificate, and guarantees nothing.")
    if not (verdict := check(read_design(folder))):
        raise Failed(f"The design does not pass the certificate check: {verdict.reason}.")
    return verdict


def simulation(config: Config, design: Design) -> Simulation:
    """Simulate the plant and the error."""
    return simulate(design, scenario(config))


def evaluation(config: Config, folder: RunFolder, design: Design) -> Evaluation:
    """Find what the design really achieves, and what no design can beat."""
    limits = {key: config["evaluation"][key] for key in ("max_dense", "max_central")}
    notices = folder.summary.notices

    def keep(path: Path) -> None:
        known = len(notices)
        write_json(path / "evaluation.json", [asdict(evaluate(design, **limits)), notices[known:]])

    inputs = [replace(design, network=_content(design.network), history={}), limits]  # type: ignore[arg-type]
    if (found := cache.entry(config["cache"], "evaluation", inputs, keep)) is None:
        return evaluate(design, **limits)
    values, said = json.loads((found[0] / "evaluation.json").read_bytes())
    if found[1]:
        _replay(said, folder.summary, "evaluation")
    return Evaluation(**values)


def graph_figures(config: Config, folder: RunFolder, network: Network) -> None:
    """Draw Figures 1 and 2."""
    from coopexp.reports.graphs import draw_network

    target = folder.path / "figures"
    found = cache.entry(
        config["cache"], "figures", [_content(network)], lambda p: draw_network(network, p)
    )
    if found is None:
        draw_network(network, target)
    for file in found[0].iterdir() if found else ():
        with atomic(target / file.name) as path:
            shutil.copyfile(file, path)


def figures(config: Config, folder: RunFolder, design: Design, simulation: Simulation) -> None:
    """Draw all figures."""
    from coopexp.reports.trajectories import draw_simulation

    graph_figures(config, folder, design.network)
    draw_simulation(design.network.partition, simulation, folder.path / "figures")


def _by_method(
    config: Config, kind: str, network: Network, make: Callable[[Path], None]
) -> tuple[Path, bool] | None:
    """A cache entry that depends on the method. A user's own may change unnoticed, so has none."""
    if not config["synthesis"]["_target_"].startswith("coopexp."):
        return None
    inputs = [_content(network), config["synthesis"], config["solver"]]
    return cache.entry(config["cache"], kind, inputs, make)


def _cached(config: Config, kind: str, network: Network, find: Callable[[], Any]) -> Any:
    """The fields of the small record that `find` returns, or None."""

    def fields() -> Any:
        return asdict(record) if (record := find()) else None

    found = _by_method(config, kind, network, lambda p: write_json(p / "record.json", fields()))
    return json.loads((found[0] / "record.json").read_bytes()) if found else fields()


def _content(network: Network) -> list[object]:
    """What later stages can depend on: subsystems matter only to the partition."""
    plant = replace(network.plant, subsystems=None)
    return [replace(network.partition, plant=plant), network.edges]


def _replay(notices: list[str], summary: Summary, stage: str) -> None:
    summary.reused.append(stage)
    for notice in notices:
        log.warning("%s", notice)
