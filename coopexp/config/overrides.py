"""Help with Hydra's override grammar, and its errors in plain words."""

from __future__ import annotations

import math
import os
import re
import shlex
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from coopexp.config.schema import options_with
from coopexp.errors import InputError, listing, suggestion
from coopexp.storage.secrets import interpolated, redacted, withdrawn

PATH_KEYS = ("plant.path", "log.path", "from_run")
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
    "synthesis.counting": "plain",
    "synthesis.leak": "auto",
    "simulation.horizon": "auto",
    "simulation.step": "auto",
}
# What people type, and the key that does it.
FLAG_KEYS = {"-o": "hydra.run.dir", "--output": "hydra.run.dir", "--period": "plant.period"}
SIZE_KEYS = {"Q": "plant.disturbance", "R": "plant.noise"}
MODES = ("--run", "--multirun", "--cfg", "--info", "--shell-completion")


def split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags, spelt out in full, and the overrides. Hydra's own parser tells them apart."""

    def refuse(message: str) -> NoReturn:
        keys = [key for flag, key in FLAG_KEYS.items() if re.search(rf" {flag}\b", message)]
        hint = f"Settings are keys here: {listing(f'{key}=…' for key in keys)}. " * bool(keys)
        raise InputError(f"{redacted(message)}. {hint}'coopexp run --hydra-help' lists the flags.")

    parser = get_args_parser()
    vars(parser).update(error=refuse, usage="coopexp run")
    info = next(action for action in parser._actions if action.dest == "info")
    topics, info.choices = [*(info.choices or ())], None
    found = vars(parser.parse_intermixed_args(arguments))
    overrides = found.pop("overrides")
    if found["experimental_rerun"] is not None:
        raise InputError("--experimental-rerun would unpickle a file. Use 'coopexp reproduce RUN'.")
    if "=" in (found["info"] or ""):  # Its value is optional.
        overrides, found["info"] = [found["info"], *overrides], "all"
    if found["info"] not in (None, *topics):
        refuse(f"--info: choose from {listing(topics)}")
    flags = {f"--{key.replace('_', '-')}": value for key, value in found.items() if value}
    if len(modes := [flag for flag in flags if flag in MODES]) > 1:
        refuse(f"{' and '.join(modes)} exclude each other")
    if "--resolve" in flags and not {"--cfg", "--help"} & set(flags):
        refuse("--resolve needs --cfg")
    return [flag if x is True else f"{flag}={x}" for flag, x in flags.items()], overrides


def key_of(override: str) -> str:
    """The key or group that an override sets."""
    return override.partition("=")[0].lstrip("+~")


def is_setting(argument: str) -> bool:
    """Whether an argument has the form key=value."""
    return bool(re.match(r"[+~]*[\w./@]+=", argument))


def prepared(override: str, *, sweep: bool) -> str:
    """The override as Hydra needs it: a literal path or name quoted, a solver option added.

    A password in it is replaced by a reference to the environment.
    """
    return interpolated(_prepared(withdrawn(override), sweep))


def _prepared(override: str, sweep: bool) -> str:
    left, equals, value = override.partition("=")
    if left.startswith("solver.options."):
        return f"++{override}"
    if (key := key_of(override)) in PATH_KEYS and os.path.exists(value):
        return f"{left}={quoted(value)}"
    parsed = _parsed(override)
    already = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    several = sweep and key.startswith("tracking.") and ("," in value or _varies(override))
    if key in TEXT_KEYS and equals and not (already or several or "${" in value or value == "null"):
        return f"{left}={quoted(value)}"
    if not (parsed or equals):
        raise InputError(f"'{redacted(override)}' is not an override. Write key=value.")
    if not parsed:
        raise InputError(
            f"Hydra cannot parse {redacted(override)}. If the value is text, quote it: "
            f"{_as_text(override)}  In a list or mapping, check the brackets and quote each "
            f"unusual name."
        )
    return override


def plant_keys(given: list[str]) -> dict[str, Any]:
    """Overrides of `plant`, as keywords, for a command that composes no config."""
    keys: dict[str, Any] = {}
    for override in given:
        parsed = _parsed(_prepared(override, sweep=False))
        section, *path = key_of(override).split(".", 2)
        if section != "plant" or not path or parsed is None or parsed.is_sweep_override():
            raise InputError(
                f"{redacted(override)}: this command takes keys of plant, with one value each, as "
                f"in plant.period=0.1. Flags describe the log."
            )
        value = parsed.value()
        earlier = keys[path[0]] if isinstance(keys.get(path[0]), dict) else {}
        keys[path[0]] = earlier | {path[1]: value} if path[1:] else value
    return keys


def require_options(given: list[str], groups: Collection[str]) -> None:
    """Refuse a number or the like where a group wants the name of an option."""
    for override in given:
        if (group := key_of(override)) not in groups or not (parsed := _parsed(override)):
            continue
        listed = parsed.is_choice_sweep() and "glob" not in override
        values = list(parsed.sweep_iterator()) if listed else [parsed.value()]
        if any(isinstance(value, int | float | dict) for value in values):
            size = f" For its size in the design: plant.{override.lstrip('+')}"
            raise InputError(
                f"{group} is a group, and takes the name of an option, not "
                f"{override.partition('=')[2]}. 'coopexp run --help' lists them."
                + size
                * (group in ("noise", "disturbance"))
            )


def widened(given: list[str], groups: Collection[str]) -> list[str]:
    """The overrides, with those inside a swept group allowed to add their key.

    Hydra first composes a sweep with that group's default option, which may lack the key.
    """
    varied = {key_of(o) for o in given if key_of(o) in groups and _varies(o)}
    return [f"++{o}" if "." in key_of(o) and o.partition(".")[0] in varied else o for o in given]


def swept(task: Iterable[str], sweeper: Any) -> tuple[dict[str, list[str]], int | None]:
    """Each key that a sweep varies with its values, and the number of points, as far as known."""
    declared = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    last = {key_of(o.get_key_element()): o for o in parser.parse_overrides([*declared, *task])}
    values: dict[str, list[str]] = {}
    for key, override in last.items():
        if override.is_discrete_sweep():
            values[key] = list(override.sweep_string_iterator())
            if not values[key]:
                raise InputError(f"{override.input_line} gives no value. Widen it.")
        elif override.is_sweep_override():
            if "core_plugins" in sweeper._target_:
                raise InputError(
                    f"{override.input_line} needs a sweeper that samples. Add "
                    f"hydra/sweeper=optuna, or list the values: {key}=range(START,STOP,STEP)."
                )
            values[key] = []
    return values, sweeper.get("n_trials") or math.prod(map(len, values.values())) or None


def _parsed(override: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _varies(override: str) -> bool:
    return bool((parsed := _parsed(override)) and parsed.is_sweep_override())


def _as_text(override: str) -> str:
    key, _, value = redacted(override).partition("=")
    return shlex.quote(f"{key}={quoted(value)}")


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
    if several := re.search(
        r"(?:Ambiguous value for argument|Sweep parameters) '(.*)'(?: requires --multirun)?$", first
    ):
        override = redacted(several[1])
        return InputError(
            f"{override} gives several values. Add -m to sweep over them, write "
            f"[{override.partition('=')[2]}] for a list, or quote it as text: {_as_text(override)}"
        )
    if wrong := re.search(r"Could not override '([^']+)'", first):
        key, group = wrong[1], wrong[1].partition(".")[0]
        if size := SIZE_KEYS.get(name := key.rpartition(".")[2]):
            return InputError(
                f"There is no key {key}. Put {name} in the model's file, or its root in {size}."
            )
        if meant := [k for k in keys if k.partition(".")[2] == key]:
            return InputError(f"There is no key {key}. Did you mean {' or '.join(meant)}?")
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
