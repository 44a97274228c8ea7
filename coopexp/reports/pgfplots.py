"""Figure 3 as a LaTeX document, whose tikzpicture can be copied into a paper."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.reports.latex import PREAMBLE, escape
from coopexp.reports.panels import Panel

MAX_POINTS = 500  # For each curve; TeX's memory is small.

HEAD = r"""\documentclass{article}
<preamble>\usepackage[margin=1cm, paperwidth=19cm, paperheight=<height>cm]{geometry}
\usepackage{pgfplots}
\usepgfplotslibrary{groupplots}
\pgfplotsset{compat=1.16}
\pagestyle{empty}
\begin{document}
\noindent
\begin{tikzpicture}[font=\footnotesize]
\begin{groupplot}[
  group style={group size=<columns> by <rows>, horizontal sep=2.4cm, vertical sep=1.7cm},
  width=7.6cm, height=4.6cm, axis lines*=left, xlabel={time}, xmin=0, xmax=<horizon>,
  clip=false, unbounded coords=jump,
  legend style={draw=none, at={(0,1.25)}, anchor=south west, legend columns=2}]
"""
TAIL = "\\end{groupplot}\n\\end{tikzpicture}\n\\end{document}\n"


def pgfplots(times: Array, panels: list[Panel]) -> str:
    """The document: true states black, estimates red."""
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    text = HEAD
    fields = {"preamble": PREAMBLE, "height": 5 * rows + 3, "columns": columns, "rows": rows}
    for field, value in {**fields, "horizon": f"{times[-1]:.7g}"}.items():
        text = text.replace(f"<{field}>", str(value))
    kept = np.unique(np.linspace(0, len(times) - 1, MAX_POINTS).round().astype(int))
    for panel in panels:
        low, high = panel.limits
        text += (
            f"\\nextgroupplot[title={{{escape(panel.title)}}}, ymin={low:.7g}, ymax={high:.7g}]\n"
        )
        for i, name in enumerate(panel.states):
            for style, curve in (("black", panel.true), ("red, densely dashed", panel.estimate)):
                points = "\n".join(f"({times[k]:.7g},{curve[k, i]:.7g})" for k in kept)
                text += f"\\addplot[{style}] coordinates {{\n{points}\n}};\n"
            height = (panel.label_heights[i] - low) / (high - low)
            text += f"\\node[right] at (rel axis cs:1,{height:.3f}) {{{escape(name)}}};\n"
        if panel is panels[0]:
            text += "\\legend{true state, estimate}\n"
    return text + TAIL
