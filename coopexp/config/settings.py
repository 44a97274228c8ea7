"""From config sections to library calls, checked before any work is done."""

from __future__ import annotations

import functools
import inspect
import logging
import typing
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any, TypeAlias

from pydantic import ConfigDict, TypeAdapter, ValidationError

from coopexp.analysis.design import Design
from coopexp.errors import InputError, NoDesign, require_count, require_positive, suggestion
from coopexp.network.network import Network
from coopexp.simulation import Deployment, Scenario
from coopexp.synthesis import Solver, Spec
from coopexp.synthesis.diagnosis.obstacles import require_detectable
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.refine import refine, require_refinable

log = logging.getLogger(__name__)

Config: TypeAlias = dict[str, Any]

# For each group that names a function: how many leading arguments the pipeline supplies.
GROUPS = {"plant": 0, "partition": 1, "graph": 1, "synthesis": 2, "disturbance": 1, "noise": 1}
SPEC_KEYS = [f.name for f in fields(Spec) if f.name != "solver"]


def validate(config: Config) -> None:
    """Raise `InputError` for any wrong key or value."""
    for group in GROUPS:
        for key, value in config[group].items() if isinstance(config[group], Mapping) else ():
            if isinstance(value, str) and value == "???":
                raise InputError(f"{group}.{key} has no value. Give it one: {group}.{key}=…")
        function(config, group)
    require_count("growth.steps", config["growth"]["steps"], least=0)
    if config["growth"]["steps"] and not (config["from_run"] or has_stage(config, "growth")):
        raise InputError("growth.steps needs a pipeline that grows. Add pipeline=tradeoff.")
    validate_run(config)


def validate_run(config: Config) -> None:
    """The same, for all that does not describe the plant and the network."""
    function(config, "synthesis")
    spec(config)
    if not isinstance(asked := config["synthesis"].get("refine", False), bool):
        raise InputError(f"synthesis.refine must be true or false, not {asked!r}.")
    if (seconds := config["synthesis"].get("refine_seconds", "auto")) != "auto":
        require_positive("synthesis.refine_seconds", seconds)
    scenario(config)
    if deployment(config) != Deployment() and not has_stage(config, "deployed"):
        raise InputError("The deployment keys need a pipeline that deploys. Add pipeline=deploy.")
    for key in ("max_dense", "max_central"):
        require_count(f"evaluation.{key}", config["evaluation"][key], least=0)
    if not config["tracking"]["experiment"].strip():
        raise InputError("tracking.experiment is empty. Give it a name.")


def has_stage(config: Config, name: str) -> bool:
    """Whether the pipeline declares this stage."""
    return isinstance(config["pipeline"], Mapping) and name in config["pipeline"].get("stages", ())


def locate(target: object, key: str) -> Callable[..., Any]:
    """The function that a `_target_` names."""
    module, _, name = str(target).rpartition(".")
    try:
        return getattr(import_module(module), name)  # type: ignore[no-any-return]
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}._target_: cannot import '{target}' ({error}). "
            f"Name a function of a package that is installed or on PYTHONPATH."
        ) from None


def function(config: Config, group: str) -> Callable[..., Any]:
    """The function of a group, with that section's keys checked against its signature."""
    if not isinstance(section := config[group], Mapping):
        raise InputError(f"{group} must be a section of settings, not {section!r}.")
    target = locate(section.get("_target_"), group)
    shared = [*SPEC_KEYS, "refine", "refine_seconds"] if group == "synthesis" else []
    given = {key: value for key, value in section.items() if key not in ("_target_", *shared)}
    parameters = list(inspect.signature(target).parameters.values())[GROUPS[group] :]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for key, value in given.items():
        if key in named:
            _check_type(target, key, value, f"{group}.{key}")
        elif not any(p.kind is p.VAR_KEYWORD for p in parameters):
            raise InputError(f"There is no key {group}.{key}. {suggestion(key, [*named, *shared])}")
    for key, parameter in named.items():
        if key not in given and parameter.default is parameter.empty:
            raise InputError(f"{group}.{key} has no value. Give it one.")
    return functools.partial(target, **given)


def spec(config: Config) -> Spec:
    """What the design is to achieve."""
    given = {key: value for key, value in config["synthesis"].items() if key in SPEC_KEYS}
    return Spec(**given, solver=Solver(**config["solver"]))


def synthesised(config: Config, network: Network) -> Design:
    """The chosen method's design, refined if asked. Refinement can do without a start."""
    method, wanted = function(config, "synthesis"), spec(config)
    if not config["synthesis"].get("refine", False):
        return method(network, wanted)  # type: ignore[no-any-return]
    seconds = config["synthesis"].get("refine_seconds", "auto")
    require_refinable(network, seconds)
    try:
        with unadvised():
            start = method(network, wanted)
    except NoDesign as error:
        require_detectable(network.plant, wanted.alpha)
        log.warning("%s Refinement starts from gains of its own.", error)
        start = network
    return refine(start, wanted, seconds)


def scenario(config: Config) -> Scenario:
    """What to simulate."""
    sources: Config = {group: function(config, group) for group in ("disturbance", "noise")}
    return Scenario(**config["simulation"], **sources, seed=config["seed"])


def deployment(config: Config) -> Deployment:
    """How the estimators are deployed."""
    return Deployment(
        **config["deployment"] | {"failures": tuple(config["deployment"]["failures"])}
    )


def _check_type(target: Callable[..., Any], name: str, value: Any, key: str) -> None:
    if (adapter := _adapter(target, name)) is None:
        return
    try:
        adapter.validate_python(value, strict=True)
    except ValidationError as error:
        # A union reports once for each member; the deepest reports are the telling ones.
        depth = max(len(e["loc"]) for e in error.errors())
        wishes = (
            e["msg"].removeprefix("Input should be ")
            for e in error.errors()
            if len(e["loc"]) == depth
        )
        part = "it" if depth <= 1 else "each entry"
        raise InputError(
            f"{key} cannot be {value!r:.80}: {part} should be {' or '.join(dict.fromkeys(wishes))}."
        ) from None


@functools.cache
def _adapter(target: Callable[..., Any], name: str) -> TypeAdapter[Any] | None:
    try:
        hint = typing.get_type_hints(target).get(name, Any)
    except (NameError, TypeError):  # A user's annotation that only a type checker can read.
        return None
    return TypeAdapter(hint, config=ConfigDict(arbitrary_types_allowed=True))
