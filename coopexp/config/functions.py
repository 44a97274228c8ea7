"""The functions that a config names in `_target_`, with their keys checked against them."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from coopexp.errors import InputError, listing, suggestion


def locate(target: object, key: str) -> Callable[..., Any]:
    """The function that a `_target_` names."""
    module, _, name = str(target).rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}._target_: cannot import '{target}' ({error}). "
            f"Name a function of a package that is installed or on PYTHONPATH."
        ) from None
    if not callable(found):
        raise InputError(f"{key}._target_: '{target}' is not a function. Name one.")
    return found  # type: ignore[no-any-return]


def bound(section: Any, group: str, takes: list[str], shared: Sequence[str]) -> Callable[..., Any]:
    """A group's function with its section's keys, all but those that are `shared` by the group."""
    if not isinstance(section, Mapping):
        raise InputError(f"{group} must be a section of settings, not {section!r}.")
    for key in (key for key, value in section.items() if isinstance(value, str) and value == "???"):
        raise InputError(f"{group}.{key} has no value. Give it one: {group}.{key}=…")
    target = locate(section.get("_target_"), group)
    given = {key: value for key, value in section.items() if key not in ("_target_", *shared)}
    parameters = list(inspect.signature(target).parameters.values())[len(takes) :]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for key, value in given.items():
        if key in named:
            _check_type(target, key, value, f"{group}.{key}")
        elif not any(p.kind is p.VAR_KEYWORD for p in parameters):
            raise InputError(f"There is no key {group}.{key}. {suggestion(key, [*named, *shared])}")
    for key, parameter in named.items():
        if key not in given and parameter.default is parameter.empty:
            raise InputError(f"{group}.{key} has no value. Give it one.")
    arguments(function := functools.partial(target, **given), takes, group)
    return function


def arguments(function: Callable[..., Any], takes: list[str], key: str) -> list[str]:
    """The parameters that receive these records, which are passed by position."""
    try:
        return list(inspect.signature(function).bind(*takes).arguments)
    except ValueError:  # Some built-in functions have no signature.
        return []
    except TypeError as error:
        raise InputError(
            f"{key} is given {listing(takes) or 'nothing'}, which its function cannot take: "
            f"{error}. Give the function one argument for each, in that order."
        ) from None


def hints(function: Callable[..., Any]) -> dict[str, Any]:
    """Its annotations, unless only a type checker can read them."""
    try:
        return typing.get_type_hints(function)
    except (NameError, TypeError):
        return {}


def _check_type(target: Callable[..., Any], name: str, value: Any, key: str) -> None:
    try:
        _adapter(target, name).validate_python(value, strict=True)
    except ValidationError as error:
        # A union reports once for each member; the deepest reports are the telling ones.
        depth = max(len(e["loc"]) for e in error.errors())
        kinds = (
            e["msg"].removeprefix("Input should be ")
            for e in error.errors()
            if len(e["loc"]) == depth
        )
        part = "it" if depth <= 1 else "each entry"
        raise InputError(
            f"{key} cannot be {value!r:.80}: {part} should be {' or '.join(dict.fromkeys(kinds))}."
        ) from None


@functools.cache
def _adapter(target: Callable[..., Any], name: str) -> TypeAdapter[Any]:
    hint = hints(target).get(name, Any)
    return TypeAdapter(hint, config=ConfigDict(arbitrary_types_allowed=True))
