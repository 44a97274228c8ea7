"""What MLflow is told of a run: parameters, tags, metrics and files."""

from __future__ import annotations

import hashlib
import json
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coopexp.parquet import Table
from coopexp.storage.folder import RunFolder
from coopexp.tracking.library import mlflow

KEY_TAG, SERIES_TAG, PARENT_TAG = "coopexp.key", "coopexp.series", "mlflow.parentRunId"
MAX_TEXT, MAX_POINTS, MAX_ESTIMATORS = 2000, 500, 12


def describe(client: Any, run: str, folder: RunFolder, parent: str | None, stamp: float) -> None:
    """Log all of a run folder but its files."""
    summary, points = folder.summary, metric_points(folder)
    tags = {"status": summary.status, "reason": summary.reason, PARENT_TAG: parent}
    tags |= {"folder": str(folder.path.absolute()), "notices": "\n".join(summary.notices)}
    tags |= {**summary.choices, "method": summary.choices.get("synthesis")}
    for prefix, values in (
        ("version", summary.versions),
        ("digest", summary.digests),
        ("inexact", summary.inexact),
    ):
        tags |= {f"{prefix}.{key}": value for key, value in values.items()}
    tags[SERIES_TAG] = ",".join(sorted({p[0] for p in points} - set(summary.metrics)))
    write(client, run, parameters(folder.config(), summary.choices), tags, points, stamp)


def write(
    client: Any,
    run: str,
    params: Mapping[str, str],
    tags: Mapping[str, Any],
    points: list[tuple[str, float, int]],
    stamp: float | None = None,
) -> None:
    """Log parameters, tags and (metric, value, step) points, within MLflow's limits."""
    kinds, stamp = mlflow().entities, stamp or time.time()
    client.log_batch(
        run,
        params=[kinds.Param(_key(key), _cut(value)) for key, value in params.items()],
        tags=[kinds.RunTag(_key(key), _cut(str(value))) for key, value in tags.items() if value],
        metrics=[
            kinds.Metric(_key(k), v, int(1000 * stamp), step)
            for k, v, step in points
            if np.isfinite(v)
        ],
    )


def parameters(config: Mapping[str, Any], choices: Mapping[str, str]) -> dict[str, str]:
    """The chosen option of each group, and every setting under its dotted key."""
    flat = dict(choices)

    def walk(key: str, value: Any, depth: int) -> None:
        if isinstance(value, Mapping) and (
            depth == 0 or key in ("solver.options", "plant.variables")
        ):
            for name, inner in value.items():
                walk(f"{key}.{name}", inner, depth + 1)
        elif not key.endswith("._target_"):
            if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
                value = int(value)  # 100 and 100.0 are one setting.
            flat[key] = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    for section, value in config.items():
        if section not in ("pipeline", "tracking", "cache", "returns"):
            walk(section, value, 0)
    return flat


def results(folder: Path) -> list[Path]:
    """What is logged of a run's or a sweep's folder."""
    return sorted(p for name in ("*.parquet", "config.yaml", "figures") for p in folder.glob(name))


def metric_points(folder: RunFolder) -> list[tuple[str, float, int]]:
    """A run's metrics and series, as (metric, value, step)."""
    points = [(key, value, 0) for key, value in folder.summary.metrics.items()]
    series: dict[str, Any] = {}
    if folder.has("error_norm"):
        series["error_norm"] = Table(folder.path, "error_norm").column("norm", float)
    if folder.has("history"):
        table = Table(folder.path, "history")
        names, values = table.column("series", str), table.column("value", float)
        series |= {name: values[names == name] for name in set(names)}
    for name, values in series.items():
        steps = np.unique(np.linspace(0, len(values) - 1, MAX_POINTS).round().astype(int))
        points += [(name, float(values[k]), int(k)) for k in steps]
    if folder.has("energy") and folder.summary.metrics["estimators"] <= MAX_ESTIMATORS:
        names = Table(folder.path, "estimators").column("name", str)
        energies = Table(folder.path, "energy").column("error_energy", float)
        points += [(f"estimator_energy.{n}", e, 0) for n, e in zip(names, energies, strict=True)]
    return points


def _key(name: str) -> str:
    """A name that MLflow accepts. One that had to change gets a suffix that keeps it distinct."""
    safe = re.sub(r"[^A-Za-z0-9_. -]", "_", name)[:200]
    return name if safe == name else f"{safe}_{_hash(name)}"


def _cut(text: str) -> str:
    return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 40]}… (sha256 {_hash(text)})"


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
