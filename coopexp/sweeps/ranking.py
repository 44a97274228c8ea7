"""The tables and plots that end a sweep."""

from __future__ import annotations

import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from coopexp.config.pipeline import stages
from coopexp.errors import InputError, suggestion
from coopexp.files import write_bytes
from coopexp.reports.comparison import (
    BY_NORM,
    DETAILS,
    LEADING,
    caveats,
    groups,
    labels,
    measure,
    numbers_if_all,
    telling,
)
from coopexp.reports.text import brief, folded_table, text_table
from coopexp.storage.folder import RunFolder
from coopexp.storage.metrics import REPORTED

SHOWN = [key for key in LEADING + DETAILS if key not in ("central_level", "max_order", "hinf_norm")]
DEPLOYED = ["level", "growth_rate", "longest_period", "longest_delay", "remaining_error"]
ON_LOG = ["innovation_rms", "innovation_correlation", "state_error_rms", "level", "links"]
RANDOM = ["seed", "simulation.x0"]
MAX_ROWS = 40


def require_metric(name: str, pipeline: Any, found: Collection[str] | None = None) -> None:
    """Refuse a `returns` that nothing reports. What a user's stage does shows only in `found`."""
    known = sorted({*REPORTED, *(found or ())})
    if name not in known and (found or not any(stage.foreign for stage in stages(pipeline))):
        raise InputError(f"returns: there is no metric '{name}'. {suggestion(name, known)}")


@dataclass(frozen=True, eq=False)
class Ranking:
    """A row for each point, best first: the varied keys, the status and every metric."""

    table: pd.DataFrame
    varied: list[str]
    by: str = "level"
    countings_differ: bool = False
    inexact: Sequence[Mapping[str, str]] = ()  # Of each point.

    @classmethod
    def of(cls, folders: list[RunFolder], settings: list[dict[str, str]], by: str) -> Ranking:
        """Rank by the metric `by`, then by error energy. `settings` has each point's values."""
        rows = [
            {"point": f.path.name, **values, "status": f.summary.status, **f.summary.metrics}
            | {
                "name": f.summary.name,
                "reason": f.summary.reason,
                "inexact": labels(f.summary.inexact),
                "mlflow_run_id": f.summary.mlflow_run_id,
            }
            for f, values in zip(folders, settings, strict=True)
        ]
        table, varied = pd.DataFrame(rows), list(settings[0])
        for key in varied:
            table[key] = numbers_if_all(table[key])
        table["group"] = groups(
            [(f.summary.digests, values) for f, values in zip(folders, settings, strict=True)]
        )
        counted = False
        if by == "level":
            by = measure(table, [f.summary.digests for f in folders])
            counted = by == "hinf_norm"
        order = [key for key in dict.fromkeys([by, "error_energy"]) if key in table]
        table = table.sort_values(order, kind="stable", ignore_index=True)
        return cls(table, varied, by, counted, [f.summary.inexact for f in folders])

    def monte_carlo(self) -> pd.DataFrame | None:
        """Over seeds and initial states: the error energy, and its worst share of the bound."""
        if not set(RANDOM) & set(self.varied) or "error_energy" not in self.table:
            return None
        rows = self.table.dropna(subset="error_energy")
        rows = rows.assign(share=rows.error_energy / rows.get("energy_bound", float("nan")))
        others = [key for key in self.varied if key not in RANDOM]
        found = rows.groupby(others or (lambda _: 0), sort=False).agg(
            runs=("error_energy", "size"),
            energy_mean=("error_energy", "mean"),
            energy_std=("error_energy", "std"),
            energy_worst=("error_energy", "max"),
            bound_share_mean=("share", "mean"),
            bound_share_worst=("share", "max"),
        )
        return found.reset_index(drop=not others)

    def save(self, path: Path) -> None:
        """Write the tables into the sweep's folder."""
        for name, table in (("sweep", self.table), ("montecarlo", self.monte_carlo())):
            if table is not None:
                write_bytes(path / f"{name}.parquet", table.to_parquet(index=False))

    def draw(self, folder: Path, published: Any) -> None:
        """Replace the sweep's plots."""
        from coopexp.reports.style import save, styled
        from coopexp.reports.tradeoffs import plots

        shutil.rmtree(folder, ignore_errors=True)
        with styled():
            for name, chart in plots(self.table, self.varied, "point", self.by, published):
                save(chart.figure, folder, name)

    def metrics(self) -> dict[str, float]:
        """The parent run's metrics. Their names differ from a point's, so sorting mixes none."""
        found = {
            "points": len(self.table),
            "points_certified": sum(self.table.status == "certified"),
        }
        if (spread := self.monte_carlo()) is not None and len(spread) == 1:
            found |= spread.filter(regex="^(energy|bound)_").iloc[0].to_dict()
        return found | ({"best_level": self.table.level.min()} if "level" in self.table else {})

    def text(self) -> str:
        """The best points, and the cause of every point that has no design."""
        metrics = DEPLOYED if "growth_rate" in self.table else SHOWN
        if "deployed_control_energy" in self.table:
            metrics = ["control_level", *DEPLOYED[1:], "deployed_control_energy"]
        metrics = ["hinf_norm"] * (self.by == "hinf_norm") + metrics
        if "innovation_rms" in self.table:
            metrics = list(dict.fromkeys([self.by, *ON_LOG]))
        columns = ["point", *self.varied, "status", *telling(self.table, metrics)]
        headings = {key: brief(key, self.varied) for key in self.varied}
        shown = self.table[columns].copy()
        for key in set(columns) & {"longest_period", "longest_delay"}:
            unlimited = self.table.inexact.str.contains(f"{key}: no limit", regex=False)
            shown[key] = shown[key].astype(object).mask(unlimited, "no limit found")
        details = [key for key in DETAILS if key != self.by]
        parts = ["", folded_table(shown.rename(columns=headings), details, MAX_ROWS)]
        parts += [BY_NORM] * self.countings_differ + caveats(self.inexact, columns)
        if len(self.table) > MAX_ROWS:
            parts.append(f"… and {len(self.table) - MAX_ROWS} more in sweep.parquet")
        if (spread := self.monte_carlo()) is not None:
            parts += ["", text_table(spread.rename(columns=headings))]
        lost = self.table[self.table.status.isin(["infeasible", "failed"])]
        parts += [""] * (not lost.empty)
        parts += [
            f"point {r.point}, {r['name']}, {r.status}: {r.reason}" for _, r in lost.iterrows()
        ]
        return "\n".join(parts)
