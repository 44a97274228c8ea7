"""The library's parameters as typed names, for errors and notices to point at.

A message holds a `Setting`, and never its spelling. In Python it reads as a keyword. An
application that offers the same parameter as a key or a flag says so with `spelt`.

>>> f"Lower {METHOD.halo}, set {METHOD.alpha(0.001)}, or use {METHOD('auto')}."
'Lower `halo`, set `alpha=0.001`, or use `synthesis.auto`.'
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Part:
    """A part of the library. An attribute is a parameter of it; a call chooses a function of it."""

    _module: str

    def __getattr__(self, name: str) -> Setting:
        if name.startswith("_"):
            raise AttributeError(name)
        return Setting(self, name)

    def __call__(self, function: str) -> Setting:
        return Setting(self, None, function)


@dataclass(frozen=True)
class Setting:
    """A parameter, or one `entry` of it, with a `value` unless that is `...`.

    Without a `name`, the value is a function of the part. Text in <angles> is the user's to fill.
    """

    part: Part
    name: str | None
    value: Any = ...
    entry: str | None = None

    def __call__(self, value: Any) -> Setting:
        return replace(self, value=value)

    def at(self, entry: object) -> Setting:
        """One entry of a parameter that is a mapping."""
        return replace(self, entry=str(entry))

    def __str__(self) -> str:
        return _spellings[-1](self)


Name: TypeAlias = Setting | str

PLANT, PARTITION, GRAPH = Part("plants"), Part("partitions"), Part("graphs")
METHOD = Part("synthesis")  # With the fields of `Spec`.
SOLVER, GROWTH = Part("Solver"), Part("growth")
SCENARIO, DEPLOYMENT, CHANNEL = Part("Scenario"), Part("Deployment"), Part("Channel")
LOG, EXPORT, EVALUATION = Part("estimate"), Part("estimators"), Part("evaluate")
PIPELINE, CONTROL = Part("pipeline"), Part("control")


def as_keyword(setting: Setting) -> str:
    """As it is written in Python."""
    name, value, entry = setting.name, setting.value, setting.entry
    if name is None:
        return f"`{setting.part._module}.{value}`"
    if value is ...:
        return f"`{name}`" if entry is None else f"`{name}[{entry!r}]`"
    text = f"{value:g}" if isinstance(value, float) else repr(value)
    text = value if isinstance(value, str) and value.startswith("<") else text
    return f"`{name}={text}`" if entry is None else f"`{name}={{{entry!r}: {text}}}`"


# Not a context variable: threads and forks must spell as the process does.
_spellings: list[Callable[[Setting], str]] = [as_keyword]


@contextlib.contextmanager
def spelt(spelling: Callable[[Setting], str]) -> Iterator[None]:
    """Spell settings in this way, in every message that is made within."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()
