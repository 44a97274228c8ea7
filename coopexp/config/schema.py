"""The typed skeleton of the config, and the options that are registered from code.

A section that names a function in `_target_` is typed by that function's signature instead;
see `coopexp.config.settings`.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, OmegaConf

NO_INPUT = {"_target_": "coopexp.simulation.signals.none"}  # For configs that lack the group.
OTHER_SOLVERS = ("mosek", "copt", "cvxopt", "sdpa", "cosmo", "cuclarabel")


@dataclass
class SolverConfig:
    name: str = MISSING
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class ChannelConfig:
    delay: float = 0.0
    loss: float = 0.0


@dataclass
class ControlConfig:
    feedback: str = "output"
    state_weight: Any = 1.0
    input_weight: Any = 1.0
    within: float = 1.05
    limits: Any = None


@dataclass
class SimulationConfig:
    horizon: Any = MISSING
    step: Any = MISSING
    x0: Any = MISSING


@dataclass
class EvaluationConfig:
    max_dense: int = MISSING
    max_central: int = MISSING
    published: Any = None


@dataclass
class DeploymentConfig:
    period: float = MISSING
    delay: float = MISSING
    loss: float = MISSING
    quantum: float = MISSING
    failures: list[Any] = MISSING


@dataclass
class LogConfig:
    path: str | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    time_scale: float | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Any = None
    date_format: str | None = None
    estimate: str = "predicted"
    filter: str | None = None
    start: Any = "auto"
    std: bool = False
    loss: float = 0.0
    seed: int = 0


@dataclass
class GrowthConfig:
    steps: int = MISSING


@dataclass
class TrackingConfig:
    enabled: bool = MISSING
    uri: str | None = None
    experiment: str = MISSING
    name: str | None = None


@dataclass
class CacheConfig:
    enabled: bool = MISSING
    dir: str = MISSING


@dataclass
class Config:
    plant: Any = MISSING
    partition: Any = MISSING
    graph: Any = MISSING
    growth: GrowthConfig = field(default_factory=GrowthConfig)
    synthesis: Any = MISSING
    solver: SolverConfig = field(default_factory=SolverConfig)
    control: ControlConfig = field(default_factory=ControlConfig)
    channel: ChannelConfig = field(default_factory=ChannelConfig)
    simulation: SimulationConfig = field(default_factory=SimulationConfig)
    disturbance: Any = MISSING
    noise: Any = MISSING
    input: Any = field(default_factory=lambda: dict(NO_INPUT))
    deployment: DeploymentConfig = field(default_factory=DeploymentConfig)
    log: LogConfig = field(default_factory=LogConfig)
    evaluation: EvaluationConfig = field(default_factory=EvaluationConfig)
    pipeline: Any = MISSING
    seed: int = MISSING
    from_run: str | None = None
    returns: str = MISSING
    tracking: TrackingConfig = field(default_factory=TrackingConfig)
    cache: CacheConfig = field(default_factory=CacheConfig)


def _hold(*times: Any) -> float | str:
    """How long white noise is held: 0.1 means nothing on a time scale that is found by `auto`."""
    return "auto" if "auto" in times else 0.1


# On import, since a launcher's workers resolve the config too.
OmegaConf.register_new_resolver("coopexp.hold", _hold, replace=True)


def shipped(name: str) -> Path:
    """`conf` or `pipelines`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def experiment_text(name: str | None) -> str:
    """The YAML of a shipped experiment, or nothing for any other name."""
    file = shipped("conf") / "experiment" / f"{name}.yaml"
    return file.read_text(encoding="utf-8") if os.path.isfile(file) else ""


def register() -> None:
    """Tell Hydra of the schema, the pipelines, and the solvers that need no file."""
    store = ConfigStore.instance()
    store.store(name="schema", node=Config)
    for file in sorted(shipped("pipelines").glob("*.yaml")):
        store.store(group="pipeline", name=file.stem, node=OmegaConf.load(file))
    for name in OTHER_SOLVERS:
        store.store(group="solver", name=name, node={"name": name.upper()})
    store.repo = _Uncopied(store.repo)


class _Uncopied(dict[str, Any]):
    """Hydra copies its whole store twice for each point of a sweep, and each entry again on use."""

    def __deepcopy__(self, memo: Any) -> _Uncopied:
        return self


def shipped_targets(group: str) -> set[str]:
    """The functions that coopexp's own options of a group name."""
    folder = shipped("pipelines") if group == "pipeline" else shipped("conf") / group
    texts = (file.read_text(encoding="utf-8") for file in folder.glob("*.yaml"))
    return {target for text in texts for target in re.findall(r"_target_: ([\w.]+)", text)}


def options_with(key: str) -> list[str]:
    """The shipped options that have this key, given with or without its group."""
    group, _, name = key.rpartition(".")
    return [
        f"{file.parent.name}={file.stem} with {file.parent.name}.{name}"
        for file in sorted(shipped("conf").glob("*/*.yaml"))
        if group in ("", file.parent.name)
        and file.parent.name != "experiment"
        and re.search(rf"^{re.escape(name)}:", file.read_text(encoding="utf-8"), re.MULTILINE)
    ]
