"""`coopexp fit`: a model's noise sizes from recorded data."""

from __future__ import annotations

import shlex
from typing import Any

from threadpoolctl import threadpool_limits

from coopexp.commands.flags import columns_of
from coopexp.config.overrides import plant_keys
from coopexp.errors import DONE
from coopexp.reports.sizes import sizes_text
from coopexp.runs.console import Console
from coopexp.storage import fitted


def fit(
    model: str, log: str, output: str, overrides: list[str], column: list[str], **hints: Any
) -> int:
    """Write the model with the most likely sizes, and print them beside the old ones."""
    keys, console = plant_keys(overrides), Console([])
    with console.listening(), threadpool_limits(1, "blas"):
        console.begin("fit")
        found = fitted.fit(model, log, output, columns=columns_of(column), **hints, **keys)
    # A file cannot hold the period, and the sizes are those of each sample.
    period = [f"plant.period={keys['period'] or 'null'}"] if "period" in keys else []
    print(f"{'rows':<12}{found.rows:,}", sizes_text(found), sep="\n\n", end="\n\n")
    print(
        f"{'model':<12}{output}\n{'next':<12}{shlex.join(['coopexp', 'design', output, *period])}"
    )
    return DONE
