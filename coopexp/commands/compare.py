"""`coopexp compare`: find runs in folders or in MLflow, and set them side by side."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coopexp.errors import DONE, InputError, is_number, require_count, suggestion
from coopexp.reports.comparison import Comparison, Entry
from coopexp.reports.formats import writer
from coopexp.storage.folder import RunFolder
from coopexp.storage.outputs import refuse_overwriting
from coopexp.storage.secrets import redacted
from coopexp.sweeps.sweep import Sweep
from coopexp.tracking import tracker as tracking

PAGE_SIZE = 1000


def compare(
    runs: list[str],
    experiment: list[str],
    sweep: list[str],
    filter: str,
    uri: str | None,
    output: list[str],
    sort: str | None,
    rows: int,
) -> int:
    """Print the comparison, and write it to each output."""
    require_count("--rows", rows)
    writers = [writer(Path(path)) for path in output]
    folders = [*runs, *(name for name in sweep if Path(name).is_dir())]
    sweeps = [name for name in sweep if name not in folders]
    if folders and (experiment or sweeps or filter or uri):
        raise InputError("Give folders, or select from MLflow with the options, but not both.")
    if folders:
        entries = [
            _of_folder(folder) for path in dict.fromkeys(folders) for folder in _folders(path)
        ]
    else:
        entries = _from_mlflow(tracking.existing(uri), experiment, sweeps, filter)
    refuse_overwriting(map(Path, output), [Path(entry.source) for entry in entries if folders])
    comparison = Comparison.of(entries, sort)
    print(comparison.text(rows))
    for path, write in zip(output, writers, strict=True):
        write(comparison)
        print(f"wrote {path}")
    return DONE


def _folders(path: str) -> list[RunFolder]:
    """A run, or the runs directly inside a folder, such as a sweep's."""
    if (Path(path) / "sweep.json").is_file() and (points := Sweep.open(Path(path)).folders()):
        return points
    inside = [] if (Path(path) / "summary.json").exists() else Path(path).glob("*/summary.json")
    return [RunFolder.open(file.parent) for file in sorted(inside)] or [RunFolder.open(path)]


def _of_folder(folder: RunFolder) -> Entry:
    summary = folder.summary
    settings = tracking.parameters(folder.config(), summary.choices)
    metrics = {key: value for key, value in summary.metrics.items() if is_number(value)}
    name, source = summary.name, str(folder.path)
    found = metrics, summary.digests, summary.reason, summary.inexact
    return Entry(name, source, summary.status, settings, *found)


def _from_mlflow(
    tracker: tracking.Tracker, experiments: list[str], sweeps: list[str], query: str
) -> list[Entry]:
    """Names are matched here and never put into a query, so any name is safe."""
    with tracker.session() as client:
        ids = {e.name: e.experiment_id for e in _paged(client.search_experiments)}
        for name in set(experiments) - set(ids):
            raise InputError(f"There is no experiment '{name}'. {suggestion(name, list(ids))}")
        chosen = [ids[name] for name in experiments or ids]
        try:
            found = list(_paged(client.search_runs, chosen, query))
        except tracking.mlflow().MlflowException as error:
            if not query or error.error_code != "INVALID_PARAMETER_VALUE":
                raise
            example = "metrics.level < 1 and params.plant = 'paper'"
            cause = error.message.partition(" Valid ")[0]
            raise InputError(f'--filter: {cause} An example: "{example}"') from None
        if sweeps:
            parents = list(_paged(client.search_runs, chosen, "tags.status = 'sweep'"))
            wanted = {parent for name in sweeps for parent in _parents(name, parents)}
            found = [run for run in found if run.data.tags.get(tracking.PARENT_TAG) in wanted]
    ours = [r for r in found if tracking.KEY_TAG in r.data.tags and r.data.params]
    if not ours:
        raise InputError(f"No run at {redacted(tracker.uri)} matches. Widen the selection.")
    names = {number: name for name, number in ids.items()}
    ours.sort(key=lambda run: run.info.start_time)
    return [_of_run(run, names[run.info.experiment_id]) for run in ours]


def _parents(name: str, parents: list[Any]) -> list[str]:
    found = [p.info.run_id for p in parents if name in (p.info.run_id, p.info.run_name)]
    if not found:
        names = list(dict.fromkeys(p.info.run_name for p in parents))
        hint = suggestion(name, names) if names else "The store has none."
        raise InputError(f"--sweep: '{name}' is no sweep's folder, id or name. {hint}")
    return found


def _of_run(run: Any, experiment: str) -> Entry:
    tags = run.data.tags
    digests, inexact = (
        {k.removeprefix(prefix): v for k, v in tags.items() if k.startswith(prefix)}
        for prefix in ("digest.", "inexact.")
    )
    series = tags.get(tracking.SERIES_TAG, "").split(",")
    metrics = {k: v for k, v in run.data.metrics.items() if k not in series and "." not in k}
    settings = dict(sorted(run.data.params.items(), key=lambda pair: ("." in pair[0], pair[0])))
    settings["tracking.experiment"] = experiment
    name, source, status = run.info.run_name, run.info.run_id, tags.get("status", "")
    return Entry(name, source, status, settings, metrics, digests, tags.get("reason"), inexact)


def _paged(search: Any, *arguments: Any) -> Iterator[Any]:
    page = search(*arguments, max_results=PAGE_SIZE)
    yield from page
    while page.token:
        page = search(*arguments, max_results=PAGE_SIZE, page_token=page.token)
        yield from page
