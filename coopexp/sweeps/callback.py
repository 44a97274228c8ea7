"""What Hydra calls as a sweep starts. Every run imports it, so the rest is imported late."""

from __future__ import annotations

import contextlib
import random
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from coopexp.config import overrides
from coopexp.storage.secrets import interpolated, withdrawn

if TYPE_CHECKING:
    from coopexp.sweeps.sweep import Sweep


class Finished(BaseException):
    """Carries an exit status or an error out through Hydra, which meddles with exceptions."""

    def __init__(self, result: int | Exception) -> None:
        self.result = result


class SweepCallback(Callback):
    """Opens the sweep when Hydra starts a multirun, and keeps it for the command to finish."""

    sweep: ClassVar[Sweep | None] = None
    undo: ClassVar[contextlib.ExitStack] = contextlib.ExitStack()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from coopexp.sweeps import cluster
        from coopexp.sweeps.ranking import require_metric
        from coopexp.sweeps.sweep import Sweep

        try:
            withdraw_password(config)
            values, total = overrides.swept(config.hydra.overrides.task, config.hydra.sweeper)
            if not {"pipeline", "returns", "experiment"} & set(values):
                require_metric(config.returns, OmegaConf.to_container(config.pipeline))
            name, uri = (_if_shared(config, f"tracking.{key}") for key in ("name", "uri"))
            sweep = Sweep.begin(Path(config.hydra.sweep.dir), values, total, name, uri)
        except Exception as error:  # Hydra would turn it into a warning, and go on.
            wrong = isinstance(error, HydraException | OmegaConfBaseException)
            raise Finished(overrides.explained(error, []) if wrong else error) from None
        SweepCallback.sweep = sweep
        if "submitit" in config.hydra.launcher._target_:
            self.undo.enter_context(cluster.losses_survived(sweep))
        random.seed(sweep.key)  # So that shuffle() keeps its order when the sweep is resumed.

    def on_job_start(self, config: DictConfig, **kwargs: Any) -> None:
        withdraw_password(config)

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
        cls.undo.close()
        if sweep:
            from coopexp.sweeps import point

            point.abandon()
            sweep.close()


def withdraw_password(config: DictConfig) -> bool:
    """Do for a config file's `tracking.uri` what `overrides.prepared` does for the command line."""
    section: Any = OmegaConf.to_container(config.tracking)
    if not (uri := section["uri"]) or (safe := interpolated(withdrawn(uri))) == uri:
        return False
    with read_write(config):
        config.tracking.uri = safe
    return True


def _if_shared(config: DictConfig, key: str) -> Any:
    """A sweep's setting, unless it refers to something that only a point has."""
    return OmegaConf.select(config, key, throw_on_resolution_failure=False)
