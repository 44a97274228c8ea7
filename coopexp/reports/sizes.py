"""The tables of fitted noise sizes."""

from __future__ import annotations

import numpy as np

from coopexp.reports.text import text_table
from coopexp.simulation.replay.calibration import Fitted


def sizes_text(fitted: Fitted) -> str:
    """The sizes beside the old ones, and the innovations before and after."""
    sizes = fitted.sizes.reset_index()[["kind", "name", "old", "new"]]
    sizes["standard error"] = [
        "not determined" if np.isnan(error) else f"{error:.1%}" for error in fitted.sizes.error
    ]
    e = fitted.innovations.dropna(subset="rms_after").copy()
    correlations = ["correlation_before", "correlation_after"]
    e[correlations] = e[correlations].round(2) + 0.0  # Without a −0.
    e = e[["rms_before", "rms_after", *correlations]]
    pooled = (e[["rms_before", "rms_after"]] ** 2).mean() ** 0.5
    e.columns = ["RMS before", "after", "correlation before", "after "]
    tables = [text_table(sizes), text_table(e.reset_index(names="innovation"))]
    if len(e) > 1:
        tables.append(f"{'all':<12}RMS {pooled.iloc[0]:.3g} before, {pooled.iloc[1]:.3g} after")
    return "\n\n".join(tables)
