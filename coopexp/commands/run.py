"""`coopexp run`: the Hydra application."""

from __future__ import annotations

import contextlib
import logging
import os
import secrets
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coopexp.config import names, overrides, schema
from coopexp.config.wording import as_key
from coopexp.errors import Failed, InputError, is_bug
from coopexp.parameters import spelt
from coopexp.storage.secrets import redacted
from coopexp.sweeps.callback import Finished, SweepCallback, withdraw_password

if TYPE_CHECKING:
    from coopexp.runs.runner import Job

STEPS = ("plant", "partition", "graph", "synthesis")
GROUPS = (*STEPS, "solver", "disturbance", "noise", "input", "pipeline", "experiment")
# Their keys are checked against a function's arguments, so Hydra need not know them all.
SELF_CHECKED = (*STEPS, "disturbance", "noise")


def main(arguments: list[str]) -> int:
    """Run Hydra with these flags and overrides, and return the exit status."""
    flags, given = overrides.split(arguments)
    many = "--multirun" in flags or any(map(_sweeps, given))
    given = [overrides.prepared(override, sweep=many) for override in given]
    overrides.require_options(given, GROUPS)
    folder, given = names.of_sweep_folder(given), overrides.widened(given, SELF_CHECKED)
    schema.register()
    token = secrets.token_hex(2)
    OmegaConf.register_new_resolver("coopexp.token", lambda: token, replace=True)
    OmegaConf.register_new_resolver("coopexp.sweep", lambda: folder, replace=True)
    logging.getLogger("optuna.storages").setLevel(logging.WARNING)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Errors come here, not to Hydra's own printing.
    argv, sys.argv = sys.argv, ["coopexp run", *given, *flags]
    try:
        hydra.main(str(schema.shipped("conf")), "config", "1.3")(task)()
    except Finished as finished:
        if isinstance(finished.result, Exception):
            raise finished.result from None
        return finished.result
    except (HydraException, OmegaConfBaseException) as error:
        raise overrides.explained(error, _keys(given)) from None
    except yaml.YAMLError as error:
        raise InputError(f"A config file is not valid YAML: {error}") from None
    except Exception as error:
        if SweepCallback.sweep is None or isinstance(error, InputError | OSError) or is_bug(error):
            raise
        cause = str(error).strip().partition("\n")[0]
        raise Failed(
            f"The launcher lost a job ({type(error).__name__}: {cause}). The finished points are "
            f"kept; the same command does the rest."
        ) from None
    else:
        return SweepCallback.finish()
    finally:
        sys.argv = argv
        SweepCallback.close()


@spelt(as_key)  # A launcher calls it in a process of its own.
def task(cfg: DictConfig) -> float:
    """One run, or one point of a sweep. Returns the metric named by `returns`, to minimise."""
    settings = HydraConfig.get()
    path = Path(settings.runtime.output_dir)
    if settings.job.chdir:
        os.chdir(settings.runtime.cwd)  # Paths in the config start there. See `Job.chdir`.
    if withdraw_password(cfg) and settings.output_subdir:
        OmegaConf.save(cfg, path / settings.output_subdir / "config.yaml")
    if settings.mode == RunMode.MULTIRUN:
        from coopexp.sweeps import point

        # Only Hydra's own sweeper and launcher stay in this process and ignore the result.
        plain = all("core_plugins" in x._target_ for x in (settings.sweeper, settings.launcher))
        job, directory = _job(cfg, path), Path(settings.sweep.dir)
        return point.run(job, _checked, directory, settings.job.num, wait=not plain)
    try:
        job = _checked(_job(cfg, path if settings.job.chdir else Path(settings.run.dir)))
        from coopexp.runs import outcome, single

        raise Finished(outcome.exit_status(single.run(job)))
    except (InputError, OmegaConfBaseException, OSError, MemoryError) as error:
        with contextlib.suppress(OSError):
            path.rmdir()  # Hydra made it before the input was checked.
        wrong_key = isinstance(error, OmegaConfBaseException)
        raise Finished(overrides.explained(error, []) if wrong_key else error) from None


def _job(cfg: DictConfig, path: Path) -> Job:
    """The job that this config describes."""
    from coopexp.runs.runner import Job

    settings = HydraConfig.get()
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    chosen = settings.runtime.choices
    choices = {group: str(chosen[group]) for group in GROUPS if chosen.get(group)}
    given = list(settings.overrides.task)
    name = config["tracking"]["name"] or names.of_run(config, choices, redacted(given))
    return Job(config, path, name, choices, given, chdir=bool(settings.job.chdir))


def _checked(job: Job) -> Job:
    """The job with its config checked, and with the records of its `from_run`."""
    from coopexp.config.settings import Settings
    from coopexp.runs.earlier import DESIGN_SECTIONS, continued

    if job.config["from_run"] is not None:
        job = continued(job, _defaults([]))
    Settings(job.config, DESIGN_SECTIONS if job.records else ())
    return job


def _sweeps(override: str) -> bool:
    """Whether it makes a sweep without -m, as some shipped experiments do."""
    key, value = overrides.key_of(override), override.partition("=")[2]
    if key != "experiment":
        return (key, value) == ("hydra.mode", "MULTIRUN")
    return "mode: MULTIRUN" in schema.experiment_text(value)


def _defaults(choices: list[str]) -> dict[str, Any]:
    """The config with these group choices and no other override."""
    with contextlib.ExitStack() as stack:
        if not GlobalHydra.instance().is_initialized():
            stack.enter_context(
                hydra.initialize_config_dir(str(schema.shipped("conf")), version_base="1.3")
            )
        return OmegaConf.to_container(hydra.compose("config", choices))  # type: ignore[return-value]


def _keys(given: list[str]) -> list[str]:
    """The valid keys under the chosen options, as far as they can be composed."""
    choices = [o.partition(",")[0] for o in given if o.partition("=")[0] in GROUPS]
    for attempt in (choices, []):
        with contextlib.suppress(HydraException):
            config = _defaults(attempt)
            sections = {k: v for k, v in config.items() if isinstance(v, dict)}
            inner = [f"{k}.{name}" for k, v in sections.items() for name in v if name != "_target_"]
            return [*config, "experiment", *inner]
    return []
