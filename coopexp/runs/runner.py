"""Run a declared pipeline into a run folder."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from contextlib import chdir, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from coopexp.config.settings import Config, Settings
from coopexp.errors import InputError, NoDesign
from coopexp.runs.catalog import Catalog
from coopexp.runs.console import Console
from coopexp.storage.folder import UNFINISHED, RunFolder, Summary, versions
from coopexp.storage.secrets import redacted


@dataclass(frozen=True)
class Job:
    """One run to do. `records` come from an earlier run, and replace the stages that give them.

    With `chdir`, a user's own stages work in the run's folder.
    """

    config: Config
    path: Path
    name: str
    choices: dict[str, str]
    overrides: list[str]
    records: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    chdir: bool = False

    def open(self, key: str | None = None) -> RunFolder:
        """Claim the folder. `key` identifies the run to the tracker."""
        summary = Summary(
            name=redacted(self.name),
            key=key or uuid.uuid4().hex,
            metrics=dict(self.metrics),
            choices=self.choices,
            overrides=redacted(self.overrides),
            started=time.time(),
            versions=versions(),
        )
        return RunFolder.create(self.path, summary, redacted(self.config))


def execute(
    job: Job, folder: RunFolder, *, quiet: bool = False, settled: Callable[[], None] | None = None
) -> None:
    """Run the stages, and record how it ended. Bad input and bugs are recorded and re-raised.

    If the last stage only draws, `settled` is called before it, with the summary as it will end.
    """
    settings, summary, catalog = Settings.of(job.config), folder.summary, Catalog(folder)
    records = {"config": job.config, "folder": folder}
    summary.alpha = None if settings.finds_alpha else float(settings.spec.alpha)
    summary.reference = [float(settings.spec.gamma), float(settings.spec.omega)]
    console = Console(summary.notices, quiet=quiet)
    try:
        # The dense work is on small matrices, where more BLAS threads only wait for each other.
        with console.listening(), threadpool_limits(1, "blas"):
            for stage in settings.stages:
                if settled and stage is settings.stages[-1] and stage.draws:
                    summary.status, summary.reason = catalog.status()
                    settled()
                    summary.status, summary.reason = "interrupted", UNFINISHED
                console.begin(stage.name)
                if stage.gives in job.records:
                    summary.reused.append(stage.name)
                    record = job.records[stage.gives]
                else:
                    with chdir(folder.path) if job.chdir and stage.foreign else nullcontext():
                        record = stage.function(*(records[name] for name in stage.takes))
                outcome = catalog.add(stage.name, record)
                records[stage.gives or ""] = record
                reused = " (reused)" if stage.name in summary.reused else ""
                summary.stages[stage.name] = console.end((outcome + reused).strip())
                summary.status = "interrupted"  # What a kill would leave.
                folder.save()
        summary.status, summary.reason = catalog.status()
    except NoDesign as error:
        summary.status, summary.reason = error.status, str(error)
        summary.stages[console.stage_name] = console.end(error.status)
    except KeyboardInterrupt:
        summary.status = "interrupted"
        summary.reason = f"The run was interrupted in its {console.stage_name} stage."
        raise
    except Exception as error:
        record_fault(summary, error)
        raise
    finally:
        catalog.close()


def record_fault(summary: Summary, error: BaseException) -> None:
    """Mark a run as failed through bad input or a crash, which is no result of the method."""
    bad_input = isinstance(error, InputError)
    summary.status, summary.fault = "failed", "input" if bad_input else "crash"
    summary.reason = str(error) if bad_input else f"{type(error).__name__}: {error}"
