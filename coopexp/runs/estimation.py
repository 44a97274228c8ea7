"""The stage of the `estimate` pipeline, and what it shares with `coopexp estimate`."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coopexp.analysis.design import Design
from coopexp.config.settings import Settings, stage
from coopexp.errors import InputError
from coopexp.files import together
from coopexp.logs.hints import Hints
from coopexp.network.network import Network
from coopexp.simulation.replay.options import Options
from coopexp.storage.folder import RunFolder
from coopexp.storage.metrics import Metrics

if TYPE_CHECKING:
    from coopexp.simulation.replay.statistics import Statistics
    from coopexp.simulation.replay.walk import Replay


def log_digest(path: str | Path | None) -> str | None:
    """A hash of a log's content, if there is one."""
    if not path or not (file := Path(path).expanduser()).is_file():
        return None
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:24]


def side_files(output: Path, figure: str) -> list[str]:
    """What may stand beside the estimates: two tables of statistics, and the figure twice."""
    tables = [f"{output.stem}_{name}.csv" for name in ("sensors", "errors")]
    return [*tables, f"{figure}.png", f"{figure}.pdf"]


def replayed(replay: Replay, output: Path, figure: str) -> tuple[Statistics, list[Path]]:
    """Replace the estimates and their side files at once. Returns the fit and the small files."""
    from coopexp.reports.estimates import draw_estimates
    from coopexp.simulation.replay.statistics import statistics_of
    from coopexp.storage.estimates import write_estimates, write_statistics

    beside, small = side_files(output, figure), [f"{figure}.png"]
    with together(output.parent, stale=beside) as draft:
        write_estimates(draft / output.name, replay.header, replay)
        fit = statistics_of(replay)
        for name, table in zip(beside, (fit.sensors, fit.errors), strict=False):
            if len(table):
                write_statistics(draft / name, table)
                small.append(name)
        draw_estimates(replay, fit, draft, figure)
    return fit, [output.parent / name for name in small]


def _source(config: Settings) -> tuple[str, Hints, Options]:
    section: dict[str, Any] = dict(config.config.get("log", {}))
    if not (path := section.pop("path", None)):
        raise InputError("This pipeline runs the estimators on a log. Name it: log.path=FILE.")
    options = Options.taken_from(section)
    return path, Hints(**section), options


def _validate(config: Settings, network: Network) -> None:
    from coopexp.logs.samples import Log
    from coopexp.logs.timing import Timing
    from coopexp.simulation.replay.start import given_start

    path, hints, options = _source(config)
    given_start(network.plant, options.start)
    next(iter(Timing(Log(path, network.plant, hints), network.plant)))


@stage("log", _validate)
def estimation(config: Settings, folder: RunFolder, design: Design) -> Metrics:
    """Run the estimators on `log.path`, and report how well they predict it."""
    from coopexp.simulation.replay.walk import Replay

    path, hints, options = _source(config)
    folder.summary.digests["log"] = log_digest(path) or ""
    output, figure = folder.path / "estimates.parquet", "figures/estimates"
    return Metrics(replayed(Replay(design, path, hints, options), output, figure)[0].metrics)
