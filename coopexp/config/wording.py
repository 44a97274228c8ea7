"""The library's settings in the command line's terms: Hydra's keys, and flags."""

from __future__ import annotations

import re
import shlex
from typing import Any

from coopexp import parameters as of
from coopexp.parameters import Setting

# The sections that are not named like their part.
SECTIONS = {
    of.PLANT: "plant",
    of.PARTITION: "partition",
    of.GRAPH: "graph",
    of.SCENARIO: "simulation",
    of.LOG: "log",
    of.EVALUATION: "evaluation",
}
OPTIONS = {of.PLANT("read"): "file"}  # Those that are not named like their function.


def override(setting: Setting) -> str:
    """A setting as Hydra reads it, or its key if it has no value."""
    section = SECTIONS.get(setting.part, setting.part._module.lower())
    key = ".".join(filter(None, [section, setting.name, setting.entry]))
    if setting.value is ...:
        return key
    value = setting.value if setting.name else OPTIONS.get(setting, setting.value)
    return "+" * (setting.part == of.LOG and bool(setting.entry)) + f"{key}={_yaml(value)}"


def as_key(setting: Setting) -> str:
    """As it is typed after `coopexp run`. Only flags reach the export."""
    if setting.part == of.EXPORT:
        return _flag(setting)
    text = override(setting)
    return shlex.quote(text) if re.search(r'[][{}"]', text) else text


def as_flag(setting: Setting) -> str:
    """As it is typed after `coopexp estimate`, whose flags stand for the keys of `log`."""
    return _flag(setting) if setting.part == of.LOG else as_key(setting)


def _flag(setting: Setting) -> str:
    name, value = str(setting.name), setting.value
    if name == "real":
        return "--float"
    flag = "--column" if name == "columns" else "--" + name.replace("_", "-")
    if setting.entry is not None:
        return f"{flag} {setting.entry}" + ("" if value is ... else f"={value or ''}")
    if value is ...:
        return flag
    text = shlex.quote(value) if isinstance(value, str) and value[:1] != "<" else _yaml(value)
    # argparse takes -999 for a value, but -1e30 for a flag.
    return flag + ("=" if re.match(r"-(?!\d*\.?\d+$)", str(value)) else " ") + text


def _yaml(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, list):
        return f"[{','.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_yaml(item)}' for key, item in value.items())}}}"
    if isinstance(value, str) and not re.fullmatch(r"[\w.…/+-]*|<.*>", value):
        return f'"{value}"'
    return f"{value:g}" if isinstance(value, float) else str(value)
