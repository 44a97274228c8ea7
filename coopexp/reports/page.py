"""A comparison as one web page, which loads nothing and runs only its own script."""

from __future__ import annotations

import base64
import hashlib
import io
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from coopexp.reports.comparison import LEADING, Comparison
from coopexp.reports.style import styled
from coopexp.reports.text import HEADINGS, brief, cell
from coopexp.reports.tradeoffs import plots

WIDEST = 300
MEANINGS = {
    "level": "The certified worst-case gain from disturbances and noise to the error, in multiples "
    "of γ₀ and ω₀. Lower is better.",
    "excess": "level / least_level: what distribution and the method cost. 1 is the best possible.",
    "control_rms": "The closed loop's RMS of z = (Q^½ x, R^½ u) under unit white disturbances and "
    "noise. Controllers are judged by it.",
    "lqg_rms": "The same for the central LQG or LQR controller.",
    "control_level": "The closed loop's certified gain from disturbances and noise to z.",
    "control_saturation": "The share of the simulated time in which a command is clipped.",
    "links": "How many numbers travel between the estimators.",
    "group": "Levels are comparable within a group, whose runs share the plant, W, γ₀ and ω₀.",
    "least_level": "No certificate with this α has a lower level, even for one central filter.",
    "true_level": "The worst-case gain that the design really has. It is never above level.",
    "hinf_norm": "The same with every disturbance counted once: the H∞ norm of the error.",
    "central_level": "The least true_level of a filter that sees every sensor, whatever its α.",
    "rms_error": "The steady RMS error under unit white disturbances and noise. In discrete time, "
    "before a sample's reading.",
    "kalman_rms_error": "The same for the central Kalman filter.",
    "filtered_rms_error": "The RMS error after the reading.",
    "kalman_filtered_rms_error": "The same for the central Kalman filter.",
    "gamma": "The certified gain from sensor noise.",
    "omega": "The certified gain from disturbances.",
    "error_energy": "The integral of the weighted squared error in the simulation.",
    "max_gain": "The largest norm of an estimator's gains.",
    "max_order": "The most states that one estimator holds.",
}


def page(comparison: Comparison) -> str:
    """The page. Users' text is escaped by the template, and never enters the script."""
    table, web = comparison.table, files("coopexp.reports") / "web"
    script, style = ((web / name).read_text("utf-8") for name in ("page.js", "page.css"))
    columns = list(_columns(comparison))
    rows = [
        {"number": row["no."], "best": best, "cells": [_cell(row[c["key"]]) for c in columns]}
        for row, best in zip(table.to_dict("records"), comparison.best, strict=True)
    ]
    unproved = table[(table.status != "certified") & table.reason.notna()]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.from_string((web / "page.html").read_text("utf-8")).render(
        script=script,
        digest=_base64(hashlib.sha256(script.encode()).digest()),
        style=style,
        statuses=table.status.value_counts().items(),
        settings=comparison.settings,
        measure=comparison.measure,
        warnings=comparison.warnings,
        charts=list(_charts(comparison)),
        columns=columns,
        rows=rows,
        reasons=[(n, s, cell(r)) for n, s, r in unproved[["no.", "status", "reason"]].to_numpy()],
        shared=[(key, cell(value, WIDEST)) for key, value in comparison.shared.items()],
    )


def _columns(comparison: Comparison) -> Iterator[dict[str, Any]]:
    """Those that people read, and then the rest, which the page shows on request."""
    table, first = comparison.table, comparison.columns()
    for key in dict.fromkeys([*first, *table]):
        if key not in ("pareto", "reason"):
            setting = key in comparison.settings
            role = "lead" if key in LEADING else "detail" if key in first else "more"
            yield {
                "key": key,
                "heading": brief(key, list(table)) if setting else HEADINGS.get(key, key),
                "meaning": MEANINGS.get(key),
                "role": "setting" if setting else "status" if key == "status" else role,
                "number": table[key].dtype.kind in "fiu",
            }


def _cell(value: Any) -> tuple[str, float | None]:
    """Its text, and the number to sort it by."""
    number = pd.to_numeric(value, errors="coerce") if isinstance(value, str) else value
    return cell(value, WIDEST), None if pd.isna(number) else float(number)


def _charts(comparison: Comparison) -> Iterator[dict[str, Any]]:
    numbers = comparison.table["no."]
    with styled():
        for _, chart in plots(comparison.table, comparison.settings, "no.", comparison.sort):
            chart.figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
            spots = [(spot.left, spot.top, numbers[spot.rows].tolist()) for spot in chart.spots]
            yield {"title": chart.title, "image": _base64(svg.getvalue()), "spots": spots}


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
