"""Tables for the terminal."""

from __future__ import annotations

import shutil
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
    "links",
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


def folded_table(frame: pd.DataFrame, details: list[str], most: int, widest: int = 40) -> str:
    """The first rows, as narrow as the terminal if leaving out the last `details` can do that.

    Details that are the same in all rows with results go into a line below.
    """
    results = frame[[key for key in details if key in frame]].dropna(how="all").map(cell)
    same = [key for key in results if len(results) > 1 and results[key].nunique() == 1]
    frame = frame.drop(columns=same).head(most)
    cut: list[str] = []
    width = shutil.get_terminal_size((10**6, 0)).columns
    for key in (key for key in reversed(results.columns) if key not in same):
        if max(map(len, text_table(frame, widest).splitlines())) > width:
            frame, cut = frame.drop(columns=key), [HEADINGS.get(key, key), *cut]
    values = [f"{HEADINGS.get(k, k)} {results[k].iloc[0]}" for k in same if results[k].iloc[0]]
    notes = {"throughout": values, "a wider terminal would show": cut}
    lines = [f"{label}: {', '.join(words)}" for label, words in notes.items() if words]
    return "\n".join([text_table(frame, widest), *lines])
