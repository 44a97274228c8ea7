"""Run a declared pipeline into a run folder."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from coopexp.config.settings import Config, locate
from coopexp.errors import InputError, NoDesign, listing
from coopexp.runs.console import Console
from coopexp.runs.records import publish, withdraw_design
from coopexp.storage.folder import RunFolder, Summary, versions
from coopexp.storage.secrets import redacted


@dataclass(frozen=True)
class Stage:
    """One entry of a pipeline: a function, the records it takes, and the one it gives."""

    name: str
    function: Callable[..., Any]
    takes: list[str]
    gives: str | None


@dataclass(frozen=True)
class Job:
    """One run to do. `records` come from an earlier run, and replace the stages that give them."""

    config: Config
    path: Path
    name: str
    choices: dict[str, str]
    overrides: list[str]
    records: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)

    def open(self, key: str | None = None) -> RunFolder:
        """Claim the folder. `key` identifies the run to the tracker."""
        summary = Summary(
            name=self.name,
            key=key or uuid.uuid4().hex,
            metrics=dict(self.metrics),
            choices=self.choices,
            overrides=redacted(self.overrides),
            started=time.time(),
            versions=versions(),
        )
        return RunFolder.create(self.path, summary, redacted(self.config))


def stages(config: Config) -> list[Stage]:
    """The pipeline's stages, checked: each must take only what an earlier one gives."""
    known, result = {"config", "folder"}, []
    declared = config["pipeline"].get("stages") if isinstance(config["pipeline"], Mapping) else None
    if not isinstance(declared, Mapping):
        raise InputError("pipeline.stages must map names to stages, as in pipelines/full.yaml.")
    for name, entry in declared.items():
        key = f"pipeline.stages.{name}"
        if not isinstance(entry, Mapping) or set(entry) - {"_target_", "takes", "gives"}:
            raise InputError(f"{key} must have _target_, and may have takes and gives.")
        takes = list(entry.get("takes", []))
        if lacking := [record for record in takes if record not in known]:
            raise InputError(f"{key} takes {listing(lacking)}, which no earlier stage gives.")
        result.append(Stage(name, locate(entry.get("_target_"), key), takes, entry.get("gives")))
        known.add(entry.get("gives", ""))
    return result


def execute(job: Job, folder: RunFolder, *, quiet: bool = False) -> None:
    """Run the stages, and record how it ended. Bad input and bugs are recorded and re-raised."""
    summary, records = folder.summary, {"config": job.config, "folder": folder}
    summary.alpha = float(job.config["synthesis"]["alpha"])
    summary.reference = [float(job.config["synthesis"][key]) for key in ("gamma", "omega")]
    console = Console(summary.notices, quiet=quiet)
    try:
        # The dense work is on small matrices, where more BLAS threads only wait for each other.
        with console.listening(), threadpool_limits(1, "blas"):
            for stage in stages(job.config):
                console.begin(stage.name)
                if stage.gives in job.records:
                    summary.reused.append(stage.name)
                    record = job.records[stage.gives]
                else:
                    record = stage.function(*(records[name] for name in stage.takes))
                outcome = publish(record, folder, records)
                records[stage.gives or ""] = record
                reused = " (reused)" if stage.name in summary.reused else ""
                summary.stages[stage.name] = console.end((outcome + reused).strip())
        verdict = records.get("verdict")
        summary.status = "certified" if verdict else "uncertified"
        summary.reason = getattr(verdict, "reason", "This pipeline makes no certificate.") or None
    except NoDesign as error:
        summary.status, summary.reason = error.status, str(error)
        summary.stages[console.stage_name] = console.end(error.status)
    except KeyboardInterrupt:
        summary.reason = f"The run was interrupted in its {console.stage_name} stage."
        raise
    except Exception as error:
        record_fault(summary, error)
        raise
    finally:
        if summary.status != "uncertified" and not records.get("verdict"):
            withdraw_design(folder)
        folder.save()


def record_fault(summary: Summary, error: BaseException) -> None:
    """Mark a run as failed through bad input or a crash, which is no result of the method."""
    bad_input = isinstance(error, InputError)
    summary.status, summary.fault = "failed", "input" if bad_input else "crash"
    summary.reason = str(error) if bad_input else f"{type(error).__name__}: {error}"
