"""`coopexp run`: the Hydra application."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import secrets
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coopexp.config import overrides, schema
from coopexp.errors import Failed, InputError

if TYPE_CHECKING:
    from coopexp.runs.runner import Job
    from coopexp.sweeps.sweep import Sweep

GROUPS = (
    "plant",
    "partition",
    "graph",
    "synthesis",
    "solver",
    "disturbance",
    "noise",
    "input",
    "pipeline",
    "experiment",
)


class Finished(BaseException):
    """Carries an exit status or an error out through Hydra, which meddles with exceptions."""

    def __init__(self, result: int | Exception) -> None:
        self.result = result


def main(arguments: list[str]) -> int:
    """Run Hydra with these flags and overrides, and return the exit status."""
    flags, given = overrides.split(arguments)
    if any(flag.startswith("--experimental-r") for flag in flags):
        raise InputError("--experimental-rerun would unpickle a file. Use 'coopexp reproduce RUN'.")
    many = bool({"-m", "--multirun"} & set(flags)) or "hydra.mode=MULTIRUN" in given
    many = many or any(
        override.startswith("experiment=") and _sweeps(override) for override in given
    )
    given = [overrides.prepared(override, sweep=many) for override in given]
    schema.register()
    token = secrets.token_hex(2)
    OmegaConf.register_new_resolver("coopexp.token", lambda: token, replace=True)
    OmegaConf.register_new_resolver("coopexp.sweep", lambda: _sweep_name(given), replace=True)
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
        if SweepCallback.sweep is None or isinstance(error, InputError | OSError):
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


class SweepCallback(Callback):
    """Opens the sweep when Hydra starts a multirun, and keeps it for `main` to finish."""

    sweep: ClassVar[Sweep | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from coopexp.sweeps.ranking import require_metric
        from coopexp.sweeps.sweep import Sweep

        try:
            swept = overrides.swept(config.hydra.overrides.task, config.hydra.sweeper)
            tracking: Any = OmegaConf.to_container(config.tracking, resolve=True)
            if config.hydra.job.chdir:
                raise InputError("A sweep cannot run with hydra.job.chdir=true. Remove it.")
            if not {"pipeline", "returns"} & set(swept[0]):
                require_metric(config.returns, OmegaConf.to_container(config.pipeline))
            SweepCallback.sweep = Sweep.begin(Path(config.hydra.sweep.dir), *swept, tracking)
        except (InputError, OSError) as error:  # Hydra would turn these into warnings.
            raise Finished(error) from None

    @classmethod
    def finish(cls) -> int:
        """Complete the sweep, if there is one, and return the exit status."""
        if cls.sweep is None:
            return 0
        from coopexp.sweeps import point

        point.drain()
        return cls.sweep.finish()

    @classmethod
    def close(cls) -> None:
        """Let go of the sweep, marking it as interrupted if it did not finish."""
        sweep, cls.sweep = cls.sweep, None
        if sweep:
            from coopexp.sweeps import point

            point.abandon()
            sweep.close()


def task(cfg: DictConfig) -> float:
    """One run, or one point of a sweep. Returns the metric named by `returns`, to minimise."""
    settings = HydraConfig.get()
    path = Path(settings.runtime.output_dir)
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
    return Job(config, path, config["tracking"]["name"] or _name(choices, given), choices, given)


def _checked(job: Job) -> Job:
    """The job with its config checked, and with the records of its `from_run`."""
    from coopexp.config.settings import Settings
    from coopexp.runs.earlier import DESIGN_SECTIONS, continued

    if job.config["from_run"] is not None:
        job = continued(job, _defaults([]))
    Settings(job.config, DESIGN_SECTIONS if job.records else ())
    return job


def _name(choices: dict[str, str], given: list[str]) -> str:
    """Plant and method, then the other overrides."""
    skipped = ("plant=", "synthesis=", "tracking.", "cache.", "from_run=")
    rest = [
        re.sub(r"^\++|^(synthesis|plant|simulation)\.", "", o)[:48]
        for o in given
        if not o.startswith(skipped)
    ]
    return " ".join([f"{choices.get('plant')}/{choices.get('synthesis')}", *rest])[:200]


def _sweep_name(given: list[str]) -> str:
    """The same overrides name the same folder, so a sweep started again finds its points."""
    from hashlib import sha256

    own = sorted(o for o in given if not re.match(r"[+~]*hydra[./]launcher", o))
    words = [
        o.partition("=")[2] if o.startswith("experiment=") else o.partition("=")[0] for o in own
    ]
    slug = "-".join(re.sub(r"\W", "", word.rpartition(".")[2], flags=re.ASCII) for word in words)
    return f"{slug[:48] or 'sweep'}-{sha256(repr(own).encode()).hexdigest()[:8]}"


def _sweeps(override: str) -> bool:
    """Whether a shipped experiment is a sweep by itself."""
    file = schema.shipped("conf") / "experiment" / f"{override.partition('=')[2]}.yaml"
    return file.is_file() and "mode: MULTIRUN" in file.read_text(encoding="utf-8")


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
