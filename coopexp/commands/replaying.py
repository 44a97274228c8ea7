"""What `estimate` and `live` write and print of a log's replay."""

from __future__ import annotations

import sys
from pathlib import Path

from coopexp.errors import InputError, listing
from coopexp.plants.files.formats import bare
from coopexp.reports.estimates import fit_text
from coopexp.runs.catalog import counted
from coopexp.runs.estimation import replayed, side_files
from coopexp.simulation.replay.statistics import Statistics
from coopexp.simulation.replay.walk import Replay
from coopexp.storage.estimates import SUFFIXES
from coopexp.storage.folder import RunFolder
from coopexp.storage.outputs import refuse_overwriting


class Output:
    """The estimates' file with those beside it. It refuses a place where they would do harm."""

    def __init__(self, output: str | None, log: str, folder: RunFolder) -> None:
        path = self.path = _destination(output, Path(log), folder.path)
        self.figure = f"{path.stem}_figure"
        written = [path, *map(path.with_name, side_files(path, self.figure))]
        refuse_overwriting(written, [folder.path], log=log)
        twins = {path.with_suffix(suffix) for suffix in SUFFIXES} - {path, Path(log)}
        self.older = [file for file in twins if file.exists() and written[-1].exists()]

    def write(self, replay: Replay) -> tuple[Statistics, list[Path]]:
        """Run the replay. Returns the fit and the small files."""
        print(f"{'columns':<12}{_columns(replay)}", flush=True)
        return replayed(replay, self.path, self.figure)

    def report(self, replay: Replay, fit: Statistics, files: list[Path]) -> None:
        """Print what was found, and where it is."""
        print(f"{'rows':<12}{_rows(replay)}", fit_text(fit), "", sep="\n")
        print(f"{'estimates':<12}{self.path}\n{'figure':<12}{files[0]}", flush=True)
        for file in self.older:  # It is kept: nothing proves that it is ours.
            print(f"note: {file} does not belong to these statistics and figure.", file=sys.stderr)


def _destination(output: str | None, log: Path, run: Path) -> Path:
    path = Path(output or run / "estimates")
    if path.is_dir() or not output or output.endswith("/"):
        path /= f"{bare(log.name)}_estimates.csv" if output else f"{bare(log.name)}.csv"
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--output {output}: give a .csv or .parquet file, or a folder.")
    return path


def _columns(replay: Replay) -> str:
    """Which column was taken for what, so that a wrong match shows."""
    plant, c, headers = replay.plant, replay.log.columns, replay.log.table.headers
    kinds = {
        "time": [("time", k) for k in (c.date, c.time)],
        "inputs": zip(plant.inputs, c.inputs, strict=True),
        "sensors": zip(plant.sensors, c.sensors, strict=True),
        "true states": ((plant.states[i], k) for i, k in c.states.items()),
    }
    parts = []
    for kind, pairs in kinds.items():
        found = [(name, headers[k]) for name, k in pairs if k is not None]
        words = [h if h == name or kind == "time" else f"{name} ← {h}" for name, h in found]
        parts += [f"{kind}: {listing(words, most=4)}"] * bool(words)
    return "".join(c if c.isprintable() else " " for c in "; ".join(parts))


def _rows(replay: Replay) -> str:
    words = f"{replay.trace.rows:,} over a time of {replay.end - replay.start:g}"
    if replay.timing.clock.jitter >= 0.005:
        words += f", with jitter of up to {replay.timing.clock.jitter:.0%} of the period"
    return words + f", and {counted(replay.gaps, 'gap')}" * bool(replay.gaps)
