"""Help with Hydra's override grammar, and its errors in plain words."""

from __future__ import annotations

import math
import os
import re
import shlex
from collections.abc import Iterable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from coopexp.config.schema import options_with
from coopexp.errors import InputError, listing, suggestion

PATH_KEYS = ("plant.path", "from_run")
TEXT_KEYS = (
    "hydra.run.dir",
    "hydra.sweep.dir",
    "tracking.uri",
    "tracking.experiment",
    "tracking.name",
)
# What `coopexp design` sets, beside the plant and its path.
FRONT_DOOR = {
    "plant.period": "model",
    "plant.covariances": "true",
    "partition": "own",
    "synthesis": "auto",
    "synthesis.alpha": "auto",
    "simulation.horizon": "auto",
    "simulation.step": "auto",
    "disturbance.hold": "auto",
    "noise.hold": "auto",
}
FLAGS_WITH_VALUE = (
    "-c",
    "--cfg",
    "-p",
    "--package",
    "-cp",
    "--config-path",
    "-cn",
    "--config-name",
    "-cd",
    "--config-dir",
    "-i",
    "--info",
    "--experimental-rerun",
)


def split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags with their values, and the overrides."""
    flags: list[str] = []
    overrides: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_value = before in FLAGS_WITH_VALUE and not (
            before in ("-i", "--info") and "=" in argument
        )
        (flags if argument.startswith("-") or is_value else overrides).append(argument)
    return flags, overrides


def is_setting(argument: str) -> bool:
    """Whether an argument has the form key=value."""
    return bool(re.match(r"[+~]*[\w./@]+=", argument))


def prepared(override: str, *, sweep: bool) -> str:
    """The override as Hydra needs it: a literal path or name quoted, a solver option added."""
    key, equals, value = override.partition("=")
    if key.startswith("solver.options."):
        return f"++{override}"
    already = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if key in PATH_KEYS and os.path.exists(value):
        return f"{key}={quoted(value)}"
    several = sweep and "," in value and key.startswith("tracking.")
    if key in TEXT_KEYS and not (already or several or "${" in value or value == "null"):
        return f"{key}={quoted(value)}"
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        if not equals:
            raise InputError(f"'{override}' is not an override. Write key=value.") from None
        form = shlex.quote(f"{key}={quoted(value)}")
        raise InputError(
            f"Hydra cannot parse {override}. If the value is text, quote it: {form}  "
            f"In a list or mapping, check the brackets and quote each unusual name."
        ) from None
    if parsed.is_sweep_override() and not sweep:
        form = shlex.quote(f"{key}={quoted(value)}")
        raise InputError(
            f"{override} gives several values. Add -m to sweep over them, write [{value}] "
            f"for a list, or quote it as text: {form}"
        )
    return override


def swept(task: Iterable[str], sweeper: Any) -> tuple[list[str], int | None]:
    """The keys that a sweep varies, and its number of points if that is known."""
    declared = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    parsed = OverridesParser.create().parse_overrides([*declared, *task])
    last = {override.key_or_group: override for override in parsed}
    varied = [override for override in last.values() if override.is_sweep_override()]
    total = sweeper.get("n_trials")
    if total is None and all(override.is_discrete_sweep() for override in varied):
        total = math.prod(len(list(override.sweep_iterator())) for override in varied)
    return [override.key_or_group for override in varied], total


def quoted(text: str) -> str:
    """`text` as a value of Hydra's grammar that means exactly that text."""
    text = re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", text)
    text = re.sub(
        r'(\\*)("|$)', lambda match: 2 * match[1] + ("\\" + match[2] if match[2] else ""), text
    )
    return f'"{text}"'


def explained(error: Exception, keys: list[str]) -> InputError:
    """A Hydra or OmegaConf error as bad input. `keys` are the valid keys, for a suggestion."""
    cause: BaseException = error
    while cause.__cause__ is not None and not isinstance(cause, OmegaConfBaseException):
        cause = cause.__cause__
    first = str(error).strip().partition("\n")[0]
    if isinstance(error, MissingConfigException) and (
        plugin := re.search(r"^hydra/\w+/(joblib|submitit|optuna)", error.missing_cfg_file or "")
    ):
        extra = {"submitit": "slurm"}.get(plugin[1], plugin[1])
        return InputError(f'That needs the {extra} extra. In the clone: pip install ".[{extra}]"')
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return InputError(
            f"{group} has no option '{option}'. {suggestion(option, list(error.options))}"
        )
    if wrong := re.search(r"Could not override '([^']+)'", first):
        key, group = wrong[1], wrong[1].partition(".")[0]
        if owners := options_with(key):
            return InputError(f"There is no key {key} with these options. Use {listing(owners)}.")
        near = [k for k in keys if k.startswith(f"{group}.")] or sorted(
            {k.partition(".")[0] for k in keys}
        )
        return InputError(f"There is no key {key} with these options. {suggestion(key, near)}")
    if isinstance(cause, OmegaConfBaseException):
        detail = str(cause).strip().partition("\n")[0].rstrip(".")
        where = getattr(cause, "full_key", None) or first
        return InputError(f"{where}: {detail}. 'coopexp run --cfg job' shows every key and value.")
    return InputError(str(error).partition("\nConfig search path")[0].strip())
