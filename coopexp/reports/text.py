"""Tables for the terminal."""

from __future__ import annotations

from typing import Any

import pandas as pd

HEADINGS = {"gamma": "γ", "omega": "ω"}
VAGUE = {
    "experiment",
    "size",
    "name",
    "gamma",
    "omega",
    "estimators",
    "edges",
    "noise",
    "disturbance",
}


def brief(key: str, among: list[str]) -> str:
    """A setting's key without its section, where that leaves no doubt."""
    last = key.rpartition(".")[2]
    vague = last in VAGUE or sum(k.rpartition(".")[2] == last for k in among) > 1
    return key if vague else last


def cell(value: Any, widest: int = 10**6) -> str:
    """A value as people read it: four digits, and nothing for a missing one."""
    if value is None or value is pd.NA or (isinstance(value, float) and pd.isna(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    text = "".join(c if c.isprintable() else " " for c in str(value))
    return text if len(text) <= widest else text[: widest - 1] + "…"


def text_table(frame: pd.DataFrame, widest: int = 40) -> str:
    """Aligned columns: numbers to the right, text to the left."""
    columns = []
    for name in frame:
        cells = [HEADINGS.get(name, name), *(cell(value, widest) for value in frame[name])]
        align = str.rjust if frame[name].dtype.kind in "fiu" else str.ljust
        columns.append([align(text, max(map(len, cells))) for text in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
