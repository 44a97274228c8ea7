"""A declared pipeline, checked before any of it runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from coopexp.config.functions import arguments, hints, locate
from coopexp.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Stage:
    """One entry of a pipeline: a function, the records it takes, and the one it gives."""

    name: str
    function: Callable[..., Any]
    takes: list[str]
    gives: str | None
    draws: bool

    @property
    def foreign(self) -> bool:
        """Whether it is a user's own."""
        return not _ours(self.function)


def stages(pipeline: Any) -> list[Stage]:
    """The stages in order. Each must be able to take what the earlier ones give."""
    declared = pipeline.get("stages") if isinstance(pipeline, Mapping) else None
    if not isinstance(declared, Mapping):
        raise InputError("pipeline.stages must map names to stages, as in pipelines/design.yaml.")
    names = list(declared)
    for name, entry in declared.items():
        key = f"pipeline.stages.{name}"
        if not isinstance(entry, Mapping) or set(entry) - {"_target_", "takes", "gives", "after"}:
            raise InputError(f"{key} must have _target_, and may have takes, gives and after.")
        if "after" in entry:
            names.remove(name)
            if (after := entry["after"]) not in names:
                raise InputError(f"{key}.after: no such stage. {suggestion(str(after), names)}")
            names.insert(names.index(after) + 1, name)
    kinds: dict[str, Any] = {"config": None, "folder": None}
    return [_stage(name, declared[name], kinds) for name in names]


def controls(pipeline: list[Stage]) -> bool:
    """Whether these stages design a controller, which takes the place of the method."""
    return any(getattr(stage.function, "reads", "") == "control" for stage in pipeline)


def _stage(name: str, entry: Mapping[str, Any], kinds: dict[str, Any]) -> Stage:
    """`kinds` has the declared type of each record so far, and gains this stage's."""
    key, takes, gives = f"pipeline.stages.{name}", entry.get("takes", []), entry.get("gives")
    if not isinstance(takes, list) or not all(isinstance(x, str) for x in [*takes, gives or ""]):
        raise InputError(f"{key}: takes must be a list of names, and gives one name.")
    if lacking := [record for record in takes if record not in kinds]:
        raise InputError(f"{key} takes {listing(lacking)}, which no earlier stage gives.")
    function = locate(entry.get("_target_"), key)
    parameters, types = arguments(function, takes, key), hints(function)
    if parameters != takes and sorted(parameters) == sorted(takes):
        raise InputError(f"{key}.takes must follow its function's order: [{listing(parameters)}].")
    for parameter, record in zip(parameters, takes, strict=False):
        pair: Any = types.get(parameter), kinds[record]
        if all(isinstance(x, type) and _ours(x) for x in pair) and pair[0] is not pair[1]:
            raise InputError(
                f"{key} takes {record}, a {pair[1].__name__}, but its argument {parameter} is a "
                f"{pair[0].__name__}. Change one of them."
            )
    kinds[gives or ""] = types.get("return")
    return Stage(name, function, takes, gives, getattr(function, "draws", False))


def _ours(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("coopexp.")
