"""Start from what an earlier run stored."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from coopexp.config.overrides import key_of
from coopexp.config.pipeline import controls, stages
from coopexp.config.schema import NO_INPUT, ControlConfig, shipped_targets
from coopexp.config.settings import SIGNALS
from coopexp.errors import InputError, listing
from coopexp.network.channel import Channel
from coopexp.runs.runner import Job
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.network import read_network
from coopexp.storage.simulation import read_simulation

DESIGN_SECTIONS = (
    *("plant", "partition", "graph", "growth"),
    *("synthesis", "solver", "control", "channel"),
)
OF_DESIGN = ("synthesis_seconds", "least_level", "excess")
INHERITED = [*DESIGN_SECTIONS, "simulation", *SIGNALS, "seed"]


def network_records(folder: RunFolder) -> dict[str, Any]:
    """The records of the stages up to the graph."""
    network = read_network(folder)
    return {"plant": network.plant, "partition": network.partition, "network": network}


def continued(job: Job, defaults: dict[str, Any]) -> Job:
    """The job with the design of its `from_run`, and that run's settings where none are given.

    `defaults` is the config without any override, which shows what the user has set.
    """
    earlier = RunFolder.open(job.config["from_run"])
    if not earlier.has("gains"):
        raise InputError(f"from_run: {earlier.path} holds no design. Name a run that does.")
    if controls(stages(job.config["pipeline"])) and not earlier.summary.feedback:
        raise InputError(
            f"from_run keeps the design of {earlier.path}, which has no feedback. For "
            f"pipeline=control on its plant, use: coopexp design {earlier.path / 'plant.parquet'}"
        )
    later = {"input": NO_INPUT, "channel": asdict(Channel()), "control": asdict(ControlConfig())}
    stored, config = later | earlier.config(), dict(job.config)
    counting = stored["synthesis"].setdefault("counting", "paper")
    if config["synthesis"].get("counting", "auto") == "auto":
        config["synthesis"] = config["synthesis"] | {"counting": counting}
    keys = [key_of(override) for override in job.overrides]
    for section in INHERITED:
        config[section] = _merged(
            section, stored[section], config[section], defaults[section], keys
        )
    kept = [section for section in INHERITED if config[section] == stored[section]]
    if fixed := [section for section in DESIGN_SECTIONS if section not in kept]:
        raise InputError(
            f"from_run keeps the design of {earlier.path}, so {listing(fixed)} cannot change. "
            f"Drop those settings, or drop from_run to design anew."
        )

    for key, value in config["channel"].items():  # The defaults that were resolved without it.
        if f"deployment.{key}" not in keys and not config["deployment"][key]:
            config["deployment"] = config["deployment"] | {key: value}

    records = network_records(earlier)
    records["design"] = read_design(earlier, records["network"])
    last = stages(config["pipeline"])[-1].gives
    if "error_energy" in earlier.summary.metrics and kept == INHERITED and last != "simulation":
        records["simulation"] = read_simulation(earlier, records["partition"])
    else:
        require_shipped(config, [s for s in SIGNALS if s in kept], earlier)
    choices = job.choices | {k: v for k, v in earlier.summary.choices.items() if k in kept}
    metrics = {k: v for k, v in earlier.summary.metrics.items() if k in OF_DESIGN}
    name = config["tracking"]["name"] or f"{job.name} ← {earlier.summary.name}"
    return replace(job, config=config, records=records, choices=choices, metrics=metrics, name=name)


def require_shipped(config: dict[str, Any], groups: list[str], source: RunFolder) -> None:
    """Refuse to call a function that a stored config names, unless coopexp offers it."""
    for group in groups:
        sections = config[group]["stages"].values() if group == "pipeline" else [config[group]]
        for target in (section.get("_target_") for section in sections):
            if target not in shipped_targets(group):
                raise InputError(
                    f"{source.path} names the function {target} for {group}, which is not part of "
                    f"coopexp, and a stored file may not choose code to run. If you trust it, use "
                    f"'coopexp reproduce --trust', or with from_run set {group} yourself."
                )


def _merged(key: str, stored: Any, given: Any, default: Any, overridden: list[str]) -> Any:
    if key in overridden:
        return given
    if not all(isinstance(x, dict) for x in (stored, given, default)):
        # White noise's hold follows the times, which only the stored config may have as `auto`.
        derived = str(default).startswith("${coopexp.hold") and stored == "auto"
        return stored if given == default or derived else given
    if given.get("_target_") != default.get("_target_"):
        return given
    merged = dict(stored)
    for name, value in given.items():
        inner = f"{key}.{name}"
        if name in stored:
            merged[name] = _merged(inner, stored[name], value, default.get(name), overridden)
        elif inner in overridden or value != default.get(name):
            merged[name] = value
    return merged
