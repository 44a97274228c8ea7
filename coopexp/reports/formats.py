"""A comparison as a file. In every format, users' text stays text."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from coopexp.errors import InputError
from coopexp.files import inert, write_bytes
from coopexp.reports.comparison import Comparison
from coopexp.reports.latex import PREAMBLE, escape
from coopexp.reports.text import HEADINGS, cell


def writer(path: Path) -> Callable[[Comparison], None]:
    """The function that writes a comparison to this path, in the format of its suffix."""
    formats = {".csv": _csv, ".parquet": _parquet, ".tex": _latex, ".html": _html}
    if (render := formats.get(path.suffix.lower())) is None:
        raise InputError(f"--output {path}: the name must end in one of {', '.join(formats)}.")
    return lambda comparison: write_bytes(path, render(comparison))


def _parquet(comparison: Comparison) -> bytes:
    return bytes(comparison.table.to_parquet(index=False))


def _csv(comparison: Comparison) -> bytes:
    return str(comparison.table.map(inert).rename(columns=inert).to_csv(index=False)).encode()


def _latex(comparison: Comparison) -> bytes:
    """A document that compiles as it is; its longtable can be copied into a paper."""
    shown = comparison.shown()
    cells = [[HEADINGS.get(name, name) for name in shown]]
    cells += [[cell(value, widest=40) for value in row] for row in shown.to_numpy(object)]
    head, *rows = (" & ".join(map(escape, row)) + r" \\" for row in cells)
    width = 4 + sum(0.5 + 0.2 * max(map(len, column)) for column in zip(*cells, strict=True))
    lines = [
        r"\documentclass{article}",
        PREAMBLE + r"\usepackage{booktabs, longtable}",
        rf"\usepackage[margin=1cm, paperwidth={min(max(width, 21), 500):.0f}cm]{{geometry}}",
        r"\begin{document}",
        r"\begin{longtable}{" + "".join("rl"[t.kind not in "fiu"] for t in shown.dtypes) + "}",
        *(r"\toprule", head, r"\midrule", r"\endhead", *rows, r"\bottomrule", r"\end{longtable}"),
        *(escape(warning) + "\n" for warning in comparison.warnings),
        "\\end{document}\n",
    ]
    return "\n".join(lines).encode()


def _html(comparison: Comparison) -> bytes:
    from coopexp.reports.page import page  # Only the page waits for Matplotlib.

    return page(comparison).encode()
