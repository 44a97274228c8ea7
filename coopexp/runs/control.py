"""The design stage of the `control` pipeline."""

from __future__ import annotations

import logging
import time

from coopexp import synthesis
from coopexp.analysis.design import Design
from coopexp.config.overrides import key_of
from coopexp.config.settings import Settings, stage
from coopexp.errors import listing
from coopexp.network.network import Network
from coopexp.runs.designing import cache_folder, content, kept
from coopexp.storage.folder import RunFolder

log = logging.getLogger(__name__)

# The keys of `synthesis` that a controller's design reads, or refuses.
READ = ("alpha", "gamma", "omega", "weight", "leak", "seconds", "gain_limit", "objective")
# What it does in any case: it works on variances, and its levels bound the H∞ norm.
IMPLIED = ("synthesis=auto", "synthesis.counting=plain", "synthesis.norm=h2")


@stage("control")
def controller(config: Settings, folder: RunFolder, network: Network) -> Design:
    """Compute the estimators and the feedback, or take them from the cache."""
    config.look_ahead(network)
    _note_unread(folder.summary.overrides)
    keys = config.config["control"] | {"find_alpha": config.finds_alpha}
    keys["seconds"] = config.config["synthesis"].get("seconds", "auto")

    def compute() -> tuple[Design, float]:
        start = time.perf_counter()
        return synthesis.controller(network, config.spec, **keys), time.perf_counter() - start

    # An actuator may be placed by its subsystem's name.
    inputs = ["controller", content(network), network.plant.subsystems, config.spec, keys]
    return kept(cache_folder(config), inputs, compute, folder.summary, network)


def _note_unread(overrides: list[str]) -> None:
    paths = [key_of(override).split(".")[:2] for override in overrides if override not in IMPLIED]
    ours = [path for path in paths if path[0] == "synthesis"]
    if unread := [".".join(path) for path in ours if path[-1] not in READ]:
        log.warning(
            f"{listing(unread)}: not used, as pipeline=control has a method of its own. "
            f"control.within trades the cost for links."
        )
