"""What the design stage does around a method: α, refinement, the cache, the bound and advice."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from coopexp.analysis.design import Design
from coopexp.analysis.evaluation import bound_limit, least_and_excess
from coopexp.config.settings import Settings
from coopexp.errors import NoDesign, Obstacle, Remedy
from coopexp.network.network import Network
from coopexp.parameters import METHOD
from coopexp.runs.advice import command, commanded
from coopexp.runs.cache import remembered
from coopexp.storage.design import read_design, write_design
from coopexp.storage.folder import RunFolder, Summary
from coopexp.storage.network import write_network
from coopexp.synthesis.diagnosis.obstacles import require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.refine import refine, require_refinable
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

FAR = 1.5  # The excess from which a better method is worth naming.
BETTER = Remedy(METHOD("auto"))


def designed(config: Settings, summary: Summary, network: Network) -> Design:
    """The method's design, from the cache if it is there."""

    def compute() -> tuple[Design, float]:
        if not config.lays_links:
            import_module("cvxpy")  # Its import is no part of the synthesis time.
        start, spec = time.perf_counter(), config.spec_for(network)
        summary.alpha = float(spec.alpha)
        return _synthesised(config, network, spec), time.perf_counter() - start

    found = kept(*by_method(config, "design", network), compute, summary, network)
    own = not config.config["synthesis"]["_target_"].startswith("coopexp.")
    if own and found.network.channel != config.spec.channel:
        log.warning("Your method's design is not made for channel.delay and channel.loss.")
    return found


def kept(
    directory: str | None,
    inputs: list[Any],
    compute: Callable[[], tuple[Design, float]],
    summary: Summary,
    network: Network,
) -> Design:
    """The design that `compute` gives with its seconds, or the one cached for these inputs."""

    def write(result: tuple[Design, float], path: Path) -> bool:
        if "stopped_early" in result[0].tuning:  # Another attempt may get further.
            return False
        entry = RunFolder(path, Summary(metrics={"seconds": result[1]}))
        if result[0].network is not network:
            write_network(result[0].network, entry)
        write_design(result[0], entry)
        entry.save()
        return True

    def read(path: Path) -> tuple[Design, float]:
        entry = RunFolder.open(path)
        found = read_design(entry, None if entry.has("plant") else network)
        return found, entry.summary.metrics["seconds"]

    try:
        (found, seconds), reused = remembered(directory, inputs, compute, write, read)
    except Obstacle as error:
        raise commanded(error, summary.overrides) from None
    summary.metrics["synthesis_seconds"] = seconds
    summary.reused += ["design"] * reused
    return found


def compare_with_bound(config: Settings, summary: Summary, design: Design) -> None:
    """Report `least_level` and `excess`, and name the command that does better if one does."""
    limit = config.config["evaluation"]["max_central"]
    inputs = ["bound", content(design.network), design.W, design.alpha, design.reference, limit]
    # A small plant's bound is quicker than the cache, and a large plant has none to keep.
    worth_keeping = 100 < design.network.plant.n <= bound_limit(design, limit)
    least, excess = remembered(
        cache_folder(config) if worth_keeping else None,
        [*inputs, design.counting, design.certificate],
        lambda: least_and_excess(design, limit),
    )[0]
    excess = excess if config.spec.objective == "level" else None  # Else γ or ω is pinned.
    found = {"least_level": least, "excess": excess}
    summary.metrics.update({key: value for key, value in found.items() if value is not None})
    if (excess or 0) > FAR and not config.lays_links:
        log.warning(
            f"The level is {excess:.3g} times the least possible. For 1.1 times, with "
            f"links that carry innovations: {command(summary.overrides, BETTER)}"
        )


def cache_folder(config: Settings) -> str | None:
    """Where results are kept, if they are."""
    return config.config["cache"]["dir"] if config.config["cache"]["enabled"] else None


def by_method(config: Settings, kind: str, network: Network) -> tuple[str | None, list[Any]]:
    """Where a method's result is kept, and its inputs. A user's own method is never cached."""
    method = config.config["synthesis"]
    directory = cache_folder(config) if method["_target_"].startswith("coopexp.") else None
    return directory, [kind, content(network), method, config.config["solver"], config.spec.channel]


def content(network: Network) -> Any:
    """What later stages can depend on: subsystems matter only to the partition."""
    plant = replace(network.plant, subsystems=None)
    return replace(network, partition=replace(network.partition, plant=plant))


def _synthesised(config: Settings, network: Network, spec: Spec) -> Design:
    """The chosen method's design, refined if asked. Refinement can do without a start."""
    method = config.function("synthesis")
    if not config.refine:
        return method(network, spec)  # type: ignore[no-any-return]
    require_refinable(network, spec, config.refine_seconds)
    try:
        with unadvised():
            start = method(network, spec)
    except NoDesign as error:
        require_detectable(network.plant, spec.alpha)
        log.warning("%s Refinement starts from gains of its own.", error.reason)
        start = network
    return refine(start, spec, config.refine_seconds)
