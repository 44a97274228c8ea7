"""Runs side by side: the settings that differ, the results, and what can be compared."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd

from coopexp.errors import InputError, suggestion
from coopexp.reports.text import brief, folded_table

CONTROLLED = ["control_rms", "lqg_rms", "control_level"]
LEADING = [*CONTROLLED, "level", "excess", "links"]
DETAILS = ["least_level", "true_level", "rms_error", "kalman_rms_error", "gamma", "omega"]
LEAKS = ["leak", "input_leak"]
DETAILS += [
    *LEAKS,
    "control_saturation",
    "error_energy",
    "max_gain",
    "central_level",
    "max_order",
    "hinf_norm",
]
OF_ESTIMATORS = ["excess", "least_level", "central_level", "gamma", "omega", "hinf_norm"]
MAX_SETTINGS = 6  # In the terminal.
# Levels are ratios to these, so they mean something else when one changes.
YARDSTICKS = {"synthesis.weight": "W", "synthesis.gamma": "γ₀", "synthesis.omega": "ω₀"}
CONDITIONS = ("channel.", "plant.every", "plant.dropout")  # The settings behind `certified_for`.
BY_NORM = "The runs count the disturbances differently, so hinf_norm compares them, not level."


@dataclass(frozen=True)
class Entry:
    """One run, as a folder or MLflow describes it. `source` is the folder or the run's id."""

    name: str
    source: str
    status: str
    settings: Mapping[str, str]
    metrics: Mapping[str, float]
    digests: Mapping[str, str]
    reason: str | None = None
    inexact: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A row for each run, best first by the column `sort`.

    `settings` names the columns of settings that differ, and `shared` holds the others. `measure`
    is the metric by which one design is better than another.
    """

    table: pd.DataFrame
    settings: list[str]
    warnings: list[str]
    sort: str = "level"
    shared: Mapping[str, str] = field(default_factory=dict)
    measure: str = "level"

    @classmethod
    def of(cls, entries: Sequence[Entry], sort: str | None = None) -> Comparison:
        """Compare the runs. `group` numbers the sets within which levels are comparable."""
        values: dict[str, set[str]] = {}
        for entry in entries:
            for key, value in entry.settings.items():
                values.setdefault(key, set()).add(value)
        # A key that only some options have says nothing beyond the option itself.
        settings = [key for key, found in values.items() if len(found) > 1]
        for key in ("delay", "loss"):  # Nor does a deployment that only follows the channel.
            own, followed = f"deployment.{key}", f"channel.{key}"
            if all(e.settings.get(own) == e.settings.get(followed) for e in entries):
                settings = [name for name in settings if name != own]
        shared = {key: min(found) for key, found in values.items() if len(found) == 1}
        table = pd.DataFrame(
            {"name": e.name, **{key: e.settings.get(key) for key in settings}, "status": e.status}
            for e in entries
        )
        metrics = pd.DataFrame([dict(entry.metrics) for entry in entries], dtype=float)
        table = table.join(metrics.drop(columns=[c for c in metrics if c in table]))
        for key in settings:
            table[key] = numbers_if_all(table[key])
        kinds = [entry.inexact for entry in entries]
        table["inexact"] = [labels(kind) or None for kind in kinds]
        table["certified_for"] = [entry.digests.get("channel") for entry in entries]
        table["group"] = groups([(entry.digests, entry.settings) for entry in entries])
        by = measure(table, [entry.digests for entry in entries])
        table["pareto"], sort = pareto(table, by=by), sort or by
        table["source"] = [entry.source for entry in entries]
        table["reason"] = [entry.reason for entry in entries]
        warnings = [*_warnings(entries, table, by), *caveats(kinds, [sort, *LEADING, *DETAILS])]
        if sort not in table and sort != "level":
            raise InputError(
                f"--sort: there is no column '{sort}'. {suggestion(sort, list(table))}"
            )
        order = [key for key in ["group"] * (sort in ("level", by)) + [sort] if key in table]
        table = table.sort_values(order, kind="stable", ignore_index=True)
        table.insert(0, "no.", table.index + 1)
        return cls(table, settings, warnings, sort, shared, by)

    @property
    def best(self) -> pd.Series:
        """Whether each run has a star."""
        return marked(self.table, by=self.measure)

    def columns(self) -> list[str]:
        """The columns that people read, in order. Names are among them where they are needed."""
        table, settings = self.table, self.settings
        named = not settings or bool(table.duplicated(settings).any())
        columns = ["no.", "pareto", "status", *LEADING, *["group"] * (table.group.nunique() > 1)]
        told = any(key.startswith(CONDITIONS) for key in settings)
        columns += [*settings, *["certified_for"] * (not told), *["name"] * named]
        return telling(table, [*columns, self.sort, *DETAILS])

    def shown(self) -> pd.DataFrame:
        """Those columns, with short headings and a star on the front."""
        shown = self.table[self.columns()].assign(pareto=np.where(self.best, "*", ""))
        headings = {key: brief(key, list(self.table)) for key in self.settings}
        return shown.rename(columns=headings | {"pareto": ""})

    def text(self, most: int) -> str:
        """The first rows, for the terminal."""
        hidden = self.settings[MAX_SETTINGS:]
        shown = self.shown().loc[:, [key not in hidden for key in self.columns()]]
        lines = [folded_table(shown, [key for key in DETAILS if key != self.sort], most, widest=24)]
        if hidden:
            lines.append(f"Also differing, as a file shows: {', '.join(hidden)}")
        if (rest := len(self.table) - most) > 0:
            lines.append(f"… and {rest:,} more; --rows shows them, and a file has them all")
        if self.best.any():
            lines += ["", f"* no comparable run beats it in both {self.measure} and links"]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


def telling(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Those of the keys that are columns, but for a leak or a channel that no run has.

    Among controllers alone, the bounds on their estimators say nothing, and go too.
    """
    idle = [key for key in (*LEAKS, "certified_for") if key in table and not table[key].any()]
    idle += OF_ESTIMATORS * controllers_only(table)
    return [key for key in dict.fromkeys(keys) if key in table and key not in idle]


def controllers_only(table: pd.DataFrame) -> bool:
    """Whether every certified run, and at least one, is a controller whose cost is known."""
    if "control_rms" not in table:
        return False
    known = table.control_rms[table.status == "certified"].notna()
    return bool(known.all() and known.any())


def groups(runs: Sequence[tuple[Mapping[str, str], Mapping[str, str]]]) -> list[int]:
    """From each run's digests and settings, a number that runs with comparable levels share."""
    numbers: dict[tuple[str | None, ...], int] = {}
    return [numbers.setdefault(_yardsticks(*run), len(numbers) + 1) for run in runs]


def measure(table: pd.DataFrame, digests: Sequence[Mapping[str, str]]) -> str:
    """`hinf_norm` if comparable runs count the disturbances differently and all have it.

    Controllers are judged by `control_rms`.
    """
    if controllers_only(table):
        return "control_rms"
    if not {"level", "hinf_norm"} <= set(table):
        return "level"
    runs = table.assign(counting=[d.get("counting", "paper") for d in digests])
    runs = runs.dropna(subset="level")
    repeating = runs.group[runs.hinf_norm > runs.true_level]
    mixed = runs.group[runs.counting == "plain"].isin(repeating).any()
    return "hinf_norm" if mixed and runs.hinf_norm.notna().all() else "level"


def pareto(table: pd.DataFrame, cost: str = "links", by: str = "level") -> pd.Series:
    """Whether each certified run is beaten by none of its group in both `by` and `cost`."""
    front = pd.Series(False, index=table.index)
    if {by, cost} <= set(table):
        if "control_rms" in table:  # Controllers have groups of their own.
            table = table.assign(**{by: table.control_rms.fillna(table[by])})
        rows = table[table.status == "certified"].dropna(subset=[by, cost])
        for _, group in rows.groupby("group") if "group" in rows else [(1, rows)]:
            best = group.groupby(cost)[by].min()
            cheaper = best.astype(float).cummin().shift(fill_value=np.inf)
            # Levels that differ only by the solver's accuracy are equal.
            ties = group[by] <= group[cost].map(best) * (1 + 1e-4)
            front[group.index] = ties & (group[by] < group[cost].map(cheaper) * (1 - 1e-4))
    return front


def marked(table: pd.DataFrame, cost: str = "links", by: str = "level") -> pd.Series:
    """The front, without the runs that are on it for want of a comparable rival."""
    rivals = (table.status == "certified").groupby(table.group).transform("sum")
    return pareto(table, cost, by) & (rivals > 1)


def labels(inexact: Mapping[str, str]) -> str:
    """A run's figures that are not exact, with their kinds, for one cell."""
    return ", ".join(f"{key}: {kind}" for key, kind in inexact.items())


def caveats(runs: Sequence[Mapping[str, str]], shown: Sequence[str]) -> list[str]:
    """A sentence on the `shown` metrics that are not exact in some runs, if there are any."""
    counts = Counter((key, run[key]) for run in runs for key in dict.fromkeys(shown) if key in run)
    words = [f"{key} ({kind} in {n} of {len(runs)})" for (key, kind), n in counts.items()]
    return [f"Not exact: {', '.join(words)}."] * bool(words)


def numbers_if_all(column: pd.Series) -> pd.Series:
    """A column of settings as numbers, if all that are given are finite numbers."""
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if (np.isfinite(numbers) == column.notna()).all() else column


def _yardsticks(digests: Mapping[str, str], settings: Mapping[str, str]) -> tuple[str | None, ...]:
    posed = digests.get("plant"), digests.get("channel", ""), digests.get("control", "")
    return *posed, *map(settings.get, YARDSTICKS)


def _warnings(entries: Sequence[Entry], table: pd.DataFrame, by: str) -> Iterator[str]:
    """What makes the levels or the links of these runs mean different things."""
    claimed = [not {"level", "control_level"}.isdisjoint(entry.metrics) for entry in entries]
    levelled, group = list(compress(entries, claimed)), table.group[claimed].to_numpy()
    yardsticks = pd.DataFrame(
        [_yardsticks(entry.digests, entry.settings) for entry in levelled],
        columns=["plant", "channel", "actuators or their cost", *YARDSTICKS.values()],
    )
    if differing := [name for name in yardsticks if yardsticks[name].nunique() > 1]:
        yield (
            f"Levels are not comparable between groups: the runs differ in "
            f"{', '.join(differing)}. Each group has its own Pareto front."
        )
    weights = pd.Series([entry.digests.get("weight") for entry in levelled])
    if by == "hinf_norm":
        yield BY_NORM
    elif by == "level" and (weights.groupby(group).nunique() > 1).any():
        yield (
            "The partitions differ, or the countings. Each copy of a state is weighed, and in the "
            "paper's counting a disturbance counts once for every estimator that it enters, so "
            "least_level differs too."
        )
    central = pd.Series([entry.metrics.get("estimators") == 1 for entry in levelled])
    if (central.groupby(group).nunique() > 1).any():
        yield "A single estimator has no links, since the wires from its sensors are not counted."
