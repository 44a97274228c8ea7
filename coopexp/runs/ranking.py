"""The table that ends a sweep."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from coopexp.files import atomic
from coopexp.reports.text import text_table
from coopexp.runs.folder import RunFolder

SHOWN = ["level", "true_level", "gamma", "omega", "error_energy", "max_gain", "links"]
MAX_ROWS = 40


def brief(key: str, among: list[str]) -> str:
    """A key without its section, where that leaves no doubt."""
    last = key.rpartition(".")[2]
    vague = last in ("size", "name") or sum(k.rpartition(".")[2] == last for k in among) > 1
    return key if vague or last in SHOWN else last


@dataclass(frozen=True, eq=False)
class Ranking:
    """A row for each point, best first: the varied keys, the status and every metric."""

    table: pd.DataFrame
    varied: list[str]

    @classmethod
    def of(cls, folders: list[RunFolder], settings: list[dict[str, str]]) -> Ranking:
        """Rank by level, and by error energy among equals. `settings` has each point's values."""
        rows = [
            {"point": f.path.name, **values, "status": f.summary.status, **f.summary.metrics}
            | {
                "name": f.summary.name,
                "reason": f.summary.reason,
                "mlflow_run_id": f.summary.mlflow_run_id,
            }
            for f, values in zip(folders, settings, strict=True)
        ]
        table, varied = pd.DataFrame(rows), list(settings[0])
        for key in varied:
            numbers = pd.to_numeric(table[key], errors="coerce")
            table[key] = numbers if numbers.notna().all() else table[key]
        order = [key for key in ("level", "error_energy") if key in table]
        return cls(table.sort_values(order, kind="stable", ignore_index=True), varied)

    def save(self, path: Path) -> None:
        """Write the tables into the sweep's folder."""
        with atomic(path / "sweep.parquet") as file:
            file.write_bytes(self.table.to_parquet(index=False))

    def metrics(self) -> dict[str, float]:
        """The parent run's metrics. Their names differ from a point's, so sorting mixes none."""
        found = {
            "points": len(self.table),
            "points_certified": sum(self.table.status == "certified"),
        }
        return found | ({"best_level": self.table.level.min()} if "level" in self.table else {})

    def text(self) -> str:
        """The best points, and the cause of every point that has no design."""
        columns = ["point", *self.varied, "status", *(key for key in SHOWN if key in self.table)]
        shown = self.table[columns].rename(columns={k: brief(k, self.varied) for k in self.varied})
        parts = ["", text_table(shown.head(MAX_ROWS))]
        if len(shown) > MAX_ROWS:
            parts.append(f"… and {len(shown) - MAX_ROWS} more in sweep.parquet")
        lost = self.table[self.table.status.isin(["infeasible", "failed"])]
        parts += [""] * (not lost.empty)
        parts += [
            f"point {r.point} ({r['name']}) {r.status}: {r.reason}" for _, r in lost.iterrows()
        ]
        return "\n".join(parts)
