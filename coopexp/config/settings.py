"""A config, checked once and before any work, as the settings that stages receive."""

from __future__ import annotations

import functools
import inspect
import logging
from collections.abc import Callable, Collection
from dataclasses import asdict, fields, replace
from typing import Any, ClassVar, TypeAlias

from coopexp.config.functions import bound, locate
from coopexp.config.pipeline import controls, stages
from coopexp.config.schema import NO_INPUT, ControlConfig
from coopexp.errors import InputError, require_count, require_positive
from coopexp.network.channel import Channel
from coopexp.network.network import Network
from coopexp.notices import recorded
from coopexp.plants.plant import Plant
from coopexp.simulation import Deployment, Scenario
from coopexp.synthesis import Solver, Spec
from coopexp.synthesis.diagnosis.decay import automatic_alpha

log = logging.getLogger(__name__)
Config: TypeAlias = dict[str, Any]

SIGNALS = ("disturbance", "noise", "input")
# For each group that names a function: what the pipeline passes to it.
GROUPS = {"plant": [], "partition": ["plant"], "graph": ["partition"]}
GROUPS |= {"synthesis": ["network", "spec"]} | {group: ["channels"] for group in SIGNALS}
SPEC_KEYS = [f.name for f in fields(Spec) if f.name not in ("solver", "channel")]
LINK_METHODS = ("coopexp.synthesis.sparse", "coopexp.synthesis.auto")
LMI_METHODS = [
    f"coopexp.synthesis.{name}"
    for name in ("paper", "multipliers", "joint", "distributed", "patches")
]
OF_ANY_PLANT = ("period", "every", "dropout", "Bu", "actuators")
SHARED = {"synthesis": [*SPEC_KEYS, "refine", "refine_seconds"]}


class Settings:
    """The checked config. The functions of the `stored` groups are not even imported."""

    _latest: ClassVar[Settings | None] = None

    def __init__(self, config: Config, stored: Collection[str] = ()) -> None:
        self.config, self.stored = _copied(config), stored
        self._functions: dict[str, Callable[..., Any]] = {}
        for group in (group for group in GROUPS if group not in stored):
            self.function(group)
        self.stages, section = stages(config["pipeline"]), config["synthesis"]

        given = {key: value for key, value in section.items() if key in SPEC_KEYS}
        given.setdefault("counting", "paper")  # As in every config that was stored without it.
        self.finds_alpha = given.get("alpha") == "auto"
        if self.finds_alpha:
            del given["alpha"]
        elif isinstance(alpha := given.get("alpha"), str):
            raise InputError(f"synthesis.alpha must be auto or a positive number, not {alpha!r}.")
        channel = Channel(**config.get("channel", {}))
        self.spec = Spec(**given, solver=Solver(**config["solver"]), channel=channel)
        self.refine = section.get("refine", False)
        self.refine_seconds = section.get("refine_seconds", "auto")
        if not isinstance(self.refine, bool):
            raise InputError(f"synthesis.refine must be true or false, not {self.refine!r}.")
        if self.refine_seconds != "auto":
            require_positive("synthesis.refine_seconds", self.refine_seconds)

        sources: Config = {group: self.function(group) for group in SIGNALS}
        times = {key: _as_float(config["simulation"][key]) for key in ("horizon", "step")}
        self.scenario = Scenario(**config["simulation"] | times, **sources, seed=config["seed"])
        failures = tuple(config["deployment"]["failures"])
        self.deployment = Deployment(**config["deployment"] | {"failures": failures})
        for key in ("growth.steps", "evaluation.max_dense", "evaluation.max_central"):
            require_count(key, config[key.split(".")[0]][key.split(".")[1]], least=0)
        if not config["tracking"]["experiment"].strip():
            raise InputError("tracking.experiment is empty. Give it a name.")

        if config["growth"]["steps"] and not config["from_run"]:
            self._require_use("growth", "growth.steps needs a pipeline that grows", "tradeoff")
        if config.get("control") not in (None, asdict(ControlConfig())) and not config["from_run"]:
            self._require_use(
                "control", "The control keys need a pipeline that controls", "control"
            )
        if self.deployment != Deployment(delay=channel.delay, loss=channel.loss):
            self._require_use(
                "deployment", "The deployment keys need a pipeline that deploys", "deploy"
            )
        if config.get("log", {}).get("path"):
            self._require_use("log", "log.path needs a pipeline that reads a log", "estimate")
        Settings._latest = self

    @classmethod
    def of(cls, config: Config) -> Settings:
        """This config's settings. They are checked anew only if a user's stage has changed it."""
        latest = cls._latest or cls(config)
        return latest if latest.config == config else cls(config, latest.stored)

    def function(self, group: str) -> Callable[..., Any]:
        """The function of a group, with that section's keys."""
        if group not in self._functions:
            section = self.config.get(group, NO_INPUT) if group == "input" else self.config[group]
            self._functions[group] = bound(section, group, GROUPS[group], self._shared(group))
        return self._functions[group]

    @functools.cached_property
    def plant(self) -> tuple[Plant, list[str]]:
        """The plant and the notices of reading it. A sweep needs it before the pipeline does."""
        with recorded() as notices:
            plant, section = self.function("plant")(), self.config["plant"]
            keys = {k: section[k] for k in self._shared("plant") if section.get(k) is not None}
            if (period := keys.pop("period", "model")) != "model":
                plant = plant.sampled(period)
            if acting := {key: keys.pop(key) for key in keys.keys() & {"Bu", "actuators"}}:
                plant = plant.actuated(**acting)
            if keys:
                plant = plant.scheduled(**plant.readings.settings(plant.sensors) | keys)
        return plant, notices

    def _shared(self, group: str) -> list[str]:
        """The keys of a section that are not for its function."""
        if group == "plant" and isinstance(section := self.config[group], dict):
            takes = inspect.signature(locate(section.get("_target_"), group)).parameters
            anything = any(p.kind is p.VAR_KEYWORD for p in takes.values())
            return [key for key in OF_ANY_PLANT if not (anything or key in takes)]
        return SHARED.get(group, [])

    def spec_for(self, network: Network) -> Spec:
        """The `spec`, with the counting and the α that `auto` stands for on this network."""
        spec, method = self.spec, self.config["synthesis"]
        if method["_target_"] in LMI_METHODS:
            spec = spec.for_lmis(network.plant)
        if not self.finds_alpha:
            return spec
        return replace(spec, alpha=automatic_alpha(network, spec, method.get("norm", "hinf")))

    @property
    def lays_links(self) -> bool:
        """Whether the method chooses innovation links itself, and so comes close to the bound."""
        return controls(self.stages) or self.config["synthesis"]["_target_"] in LINK_METHODS

    @property
    def takes_leak(self) -> bool:
        """Whether the method chooses its windows itself, on a discrete plant."""
        method = self.config["synthesis"]["_target_"]
        return not controls(self.stages) and method in (*LINK_METHODS, *LMI_METHODS)

    def look_ahead(self, network: Network) -> None:
        """Raise now what the later stages would raise after minutes of solving."""
        for stage in self.stages:
            if early := getattr(stage.function, "early", None):
                early(self, network)

    def _require_use(self, section: str, fault: str, pipeline: str) -> None:
        """Refuse keys that no stage would read. A user's own stage may read any."""
        for s in self.stages:
            if getattr(s.function, "reads", "") == section or (s.foreign and "config" in s.takes):
                return
        raise InputError(f"{fault}. Add pipeline={pipeline}.")


def stage(
    reads: str = "", early: Callable[[Settings, Network], None] | None = None, draws: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a stage that is passed the plain config first, and receives its `Settings`.

    `reads` names a section that has no effect without it, and `early` checks its input. One that
    only `draws` changes no result, so nothing else need wait for it.
    """

    def declare(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(config: Config, *records: Any, **named: Any) -> Any:
            return function(Settings.of(config), *records, **named)

        vars(run).update(reads=reads, early=early, draws=draws)
        return run

    return declare


def _as_float(value: Any) -> Any:
    """A number given as text, as from an environment variable, as that number."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _copied(data: Any) -> Any:
    """A copy that shares its leaves, so that it equals the original even with NaN or arrays."""
    if isinstance(data, dict):
        return {key: _copied(value) for key, value in data.items()}
    return [_copied(value) for value in data] if isinstance(data, list) else data
