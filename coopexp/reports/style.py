"""The look that all figures share, and how they are saved."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FuncFormatter, NullFormatter

from coopexp.files import atomic

BLACK, RED, BLUE, GREY, PALE = "#000000", "#d7191c", "#1f5fa8", "#666666", "#eef2f7"
COLUMN, PAGE = 3.5, 7.16  # The widths of a two-column paper, in inches.

# Embedding the whole of DejaVu Sans takes most of a PDF's time, so it serves only for the letters
# that this cut of it lacks. tools/cut_font.py makes the file.
fontManager.findfont("DejaVu Sans:style=normal")  # Rebuilding a stale list would drop ours.
fontManager.addfont(Path(__file__).with_name("fonts") / "sans.ttf")

STYLE: Any = {
    "font.family": ["coopexp Sans", "DejaVu Sans"],
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": False,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "text.parse_math": False,  # A name with dollar signs stays text.
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the house style. A glyph that the font lacks is no reason for a warning."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        yield


def save(figure: Figure, folder: Path, name: str) -> None:
    """Save as PNG and as PDF."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)  # To place it, Matplotlib would measure every tick again.
    for kind in ("png", "pdf"):
        with atomic(folder / f"{name}.{kind}") as path:
            figure.savefig(path, format=kind, dpi=200, metadata={"CreationDate": None})


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis without math text."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: _power(value)))
    axis.set_minor_formatter(NullFormatter())


def short(name: str, most: int = 14) -> str:
    """A name cut to fit a label."""
    name = " ".join(name.split())
    return name if len(name) <= most else name[: most - 1] + "…"


def _power(value: float) -> str:
    digits, exponent = f"{value:.0e}".split("e")
    if -3 < int(exponent) < 4:
        return f"{value:g}"
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"10{raised}" if digits == "1" else f"{digits}·10{raised}"
