"""Runs side by side: the settings that differ, the results, and what can be compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coopexp.errors import InputError, suggestion
from coopexp.reports.text import brief, text_table

SHOWN = ["level", "true_level", "central_level", "gamma", "omega", "error_energy", "max_gain"]
SHOWN += ["links", "max_order"]
MAX_SETTINGS = 6  # In the terminal.
# Levels are ratios to these, so they mean something else when one changes.
YARDSTICKS = {"synthesis.weight": "W", "synthesis.gamma": "γ₀", "synthesis.omega": "ω₀"}


@dataclass(frozen=True)
class Entry:
    """One run, as a folder or MLflow describes it. `source` is the folder or the run's id."""

    name: str
    source: str
    status: str
    settings: Mapping[str, str]
    metrics: Mapping[str, float]
    digests: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A row for each run, best first. `settings` names the columns of settings that differ."""

    table: pd.DataFrame
    settings: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, entries: Sequence[Entry], sort: str = "level") -> Comparison:
        """Compare the runs. `group` numbers the sets within which levels are comparable."""
        keys = dict.fromkeys(key for entry in entries for key in entry.settings)
        # A key that only some options have says nothing beyond the option itself.
        settings = [k for k in keys if len({e.settings[k] for e in entries if k in e.settings}) > 1]
        table = pd.DataFrame(
            {"name": e.name, **{key: e.settings.get(key) for key in settings}, "status": e.status}
            for e in entries
        )
        metrics = pd.DataFrame([dict(entry.metrics) for entry in entries], dtype=float)
        table = table.join(metrics.drop(columns=[c for c in metrics if c in table]))
        for key in settings:
            table[key] = numbers_if_all(table[key])
        yardsticks = pd.DataFrame(
            {
                "plant": e.digests.get("plant"),
                **{s: e.settings.get(k) for k, s in YARDSTICKS.items()},
            }
            for e in entries
        )
        table["group"] = yardsticks.groupby(list(yardsticks), sort=False, dropna=False).ngroup() + 1
        table["pareto"] = pareto(table)
        table["source"] = [entry.source for entry in entries]

        levelled = np.array(["level" in entry.metrics for entry in entries])
        warnings = []
        if differing := [k for k in yardsticks if yardsticks[k][levelled].nunique() > 1]:
            warnings.append(
                f"Levels are not comparable between groups: the runs differ in "
                f"{', '.join(differing)}. Each group has its own Pareto front."
            )
        weights = pd.Series([entry.digests.get("weight") for entry in entries])
        if weights[levelled].groupby(table.group[levelled]).nunique().max() > 1:
            warnings.append(
                "The partitions differ. Each copy of a state is weighed, and each disturbance "
                "counts once for every estimator that it enters, so the central bound differs too."
            )
        if sort not in table and sort != "level":
            raise InputError(
                f"--sort: there is no column '{sort}'. {suggestion(sort, list(table))}"
            )
        order = [key for key in ["group"] * (sort == "level") + [sort] if key in table]
        table = table.sort_values(order, kind="stable", ignore_index=True)
        table.insert(0, "no.", table.index + 1)
        return cls(table, settings, warnings)

    def shown(self, *, names: bool = False) -> pd.DataFrame:
        """The columns that people read, with short headings. Names are shown where needed."""
        table, groups = self.table, ["group"] * (self.table.group.nunique() > 1)
        named = ["name"] * (
            names or not self.settings or bool(table.duplicated(self.settings).any())
        )
        columns = [
            "no.",
            *named,
            *self.settings,
            "status",
            *(k for k in SHOWN if k in table),
            *groups,
        ]
        shown = table[columns].assign(pareto=np.where(table.pareto, "*", ""))
        return shown.rename(columns={key: brief(key, self.settings) for key in self.settings})

    def text(self, most: int) -> str:
        """The first rows, for the terminal."""
        hidden = [brief(key, self.settings) for key in self.settings[MAX_SETTINGS:]]
        lines = [text_table(self.shown().drop(columns=hidden).head(most), widest=24)]
        if hidden:
            lines.append(f"Also differing, as a file shows: {', '.join(hidden)}")
        if (rest := len(self.table) - most) > 0:
            lines.append(f"… and {rest:,} more; --rows shows them, and a file has them all")
        lines += ["", "* no other run has both a lower level and fewer links"]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


def pareto(table: pd.DataFrame, cost: str = "links") -> pd.Series:
    """Whether each certified run is beaten by none of its group in both level and `cost`."""
    front = pd.Series(False, index=table.index)
    if {"level", cost} <= set(table):
        rows = table[table.status == "certified"].dropna(subset=["level", cost])
        for _, group in rows.groupby("group") if "group" in rows else [(1, rows)]:
            best = group.groupby(cost)["level"].min()
            cheaper = best.astype(float).cummin().shift(fill_value=np.inf)
            # Levels that differ only by the solver's accuracy are equal.
            ties = group.level <= group[cost].map(best) * (1 + 1e-4)
            front[group.index] = ties & (group.level < group[cost].map(cheaper) * (1 - 1e-4))
    return front


def numbers_if_all(column: pd.Series) -> pd.Series:
    """A column of settings as numbers, if all that are given are finite numbers."""
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if (np.isfinite(numbers) == column.notna()).all() else column
