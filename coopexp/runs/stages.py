"""The stages that `pipelines/` declares.

A stage is a function of the records that its YAML entry `takes`. `config` (plain data) and
`folder` (a `RunFolder`) are always on offer. `coopexp.runs.records` stores what it gives.
"""

from __future__ import annotations

import json
import logging
import shutil
import time
from dataclasses import asdict, replace
from pathlib import Path

from coopexp.analysis.certificate import Verdict, check
from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import Evaluation, evaluate
from coopexp.errors import Failed
from coopexp.files import atomic, write_json
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.plants.plant import Plant
from coopexp.runs import cache, store
from coopexp.runs.config import Config, function, scenario, spec, synthesised
from coopexp.runs.folder import RunFolder, Summary
from coopexp.runs.records import design_summary
from coopexp.simulation import Simulation, simulate
from coopexp.synthesis.obstacles import Diagnosis, diagnose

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


def diagnosis(config: Config, network: Network) -> Diagnosis:
    """Say what a synthesis would meet, without solving."""
    return diagnose(network, spec(config))


def design(config: Config, folder: RunFolder, network: Network) -> Design:
    """Compute the gains, or take them from the cache."""
    scenario(config).validate(network.partition)  # Not after minutes of solving.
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
            store.write_network(result.network, path)
        store.write_design(result, path)
        RunFolder(path, kept).save()

    # The cache cannot tell when the code of a user's own method has changed.
    ours = config["synthesis"]["_target_"].startswith("coopexp.")
    inputs = [_content(network), config["synthesis"], config["solver"]]
    found = cache.entry(config["cache"], "design", inputs, keep) if ours else None
    if found is None or made:
        return made[0] if made else synthesise()
    kept = RunFolder.open(found[0])
    _replay(kept.summary.notices, summary, "design")
    summary.metrics["synthesis_seconds"] = kept.summary.metrics["synthesis_seconds"]
    return store.read_design(kept, None if kept.has("plant") else network)


def certificate(folder: RunFolder, design: Design) -> Verdict:
    """Check the certificate again, from the stored files alone."""
    if design.certificate is None:
        return Verdict(False, "This is a baseline: it has no certificate, and guarantees nothing.")
    if not (verdict := check(store.read_design(folder))):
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


def _content(network: Network) -> list[object]:
    """What later stages can depend on: subsystems matter only to the partition."""
    plant = replace(network.plant, subsystems=None)
    return [replace(network.partition, plant=plant), network.edges]


def _replay(notices: list[str], summary: Summary, stage: str) -> None:
    summary.reused.append(stage)
    for notice in notices:
        log.warning("%s", notice)
