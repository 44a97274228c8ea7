"""`coopexp estimate`: a run's estimators on recorded data."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from coopexp.commands.flags import columns_of
from coopexp.commands.replaying import Output
from coopexp.commands.stored import usable_design
from coopexp.errors import DONE, NO_DESIGN, InputError
from coopexp.logs.hints import Hints
from coopexp.runs.console import Console
from coopexp.runs.estimation import log_digest
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.walk import Replay
from coopexp.storage.folder import RunFolder

MAX_TRACKED_BYTES = 2**25  # Longer estimates stay where they are.


def estimate(
    run: str,
    log: str,
    output: str | None,
    column: list[str],
    untracked: bool,
    uri: str | None,
    **settings: Any,
) -> int:
    """Write the estimates, their statistics and a figure, and track them under the design."""
    options = Options.taken_from(settings)
    hints = Hints(columns_of(column), **settings)
    folder = RunFolder.open(run)
    out = Output(output, log, folder)
    if (design := usable_design(folder, "estimated")) is None:
        return NO_DESIGN
    console = Console([])
    with console.listening(), threadpool_limits(1, "blas"):
        console.begin("estimate")
        fit, files = out.write(replay := Replay(design, log, hints, options))
    out.report(replay, fit, files)
    if folder.summary.mlflow_run_id and not untracked:
        params = {key: value for key, value in (asdict(hints) | asdict(options)).items() if value}
        tags = {"notices": "\n".join(console.notices), "digest.log": log_digest(log) or ""}
        _track(
            folder,
            f"estimate {Path(log).name}",
            params={"log": {"path": str(Path(log).absolute()), **params}},
            metrics=fit.metrics | {"rows": replay.trace.rows, "gaps": replay.gaps},
            artifacts=files + [out.path] * (out.path.stat().st_size <= MAX_TRACKED_BYTES),
            tags=tags | {"estimates": str(out.path.absolute())},
            uri=uri,
        )
    return DONE


def _track(folder: RunFolder, name: str, **content: Any) -> None:
    from coopexp.tracking.children import log_child

    try:
        print(f"{'MLflow run':<12}{log_child(folder, name, **content)}")
    except (InputError, OSError) as error:
        print(f"note: The results are complete, but not tracked. {error}", file=sys.stderr)
