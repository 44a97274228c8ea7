"""A comparison as a file. In every format, users' text stays text."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.files import atomic
from coopexp.reports.comparison import Comparison
from coopexp.reports.latex import PREAMBLE, escape
from coopexp.reports.text import HEADINGS, cell

PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>coopexp: {count} runs compared</title>
<style>
body {{ font: 14px/1.45 system-ui, sans-serif; margin: 2rem; color: #1a1a1a; background: #fff }}
h1 {{ font-size: 1.3rem }}
img {{ width: 26rem; max-width: 100%; margin: 0 1rem 1rem 0 }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: left }}
td {{ max-width: 24rem; overflow-wrap: break-word }}
th {{ background: #eef2f7 }}
.number {{ text-align: right }}
.front {{ background: #fdf0ef; font-weight: 600 }}
.warning {{ border-left: 4px solid #e0a100; background: #fff8e1; padding: .5rem .8rem }}
</style>
<h1>{count} runs compared</h1>
{warnings}
<div>{plots}</div>
<p>Points carry the numbers of the rows. A marked row is on the Pareto front: no other run has both
a lower level and fewer links.</p>
<div style="overflow-x: auto"><table>
<thead>{head}</thead>
<tbody>
{rows}
</tbody>
</table></div>
</html>
"""


def writer(path: Path) -> Callable[[Comparison], None]:
    """The function that writes a comparison to this path, in the format of its suffix."""
    formats = {".csv": _csv, ".parquet": _parquet, ".tex": _latex, ".html": _html}
    if (render := formats.get(path.suffix.lower())) is None:
        raise InputError(f"--output {path}: the name must end in one of {', '.join(formats)}.")

    def write(comparison: Comparison) -> None:
        with atomic(path) as temporary:
            temporary.write_bytes(render(comparison))

    return write


def _parquet(comparison: Comparison) -> bytes:
    return bytes(comparison.table.to_parquet(index=False))


def _csv(comparison: Comparison) -> bytes:
    def inert(value: Any) -> Any:
        """A spreadsheet would run a cell that starts like a formula, unless a ' comes first."""
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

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
    from coopexp.reports.style import styled
    from coopexp.reports.tradeoffs import plots

    shown, images = comparison.shown(names=True), []
    with styled():
        for name, figure in plots(comparison.table, comparison.settings, "no."):
            figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
            data = base64.b64encode(svg.getvalue()).decode()
            images.append(f'<img alt="{name}" src="data:image/svg+xml;base64,{data}">')
    classes = [' class="number"' if kind.kind in "fiu" else "" for kind in shown.dtypes]

    def row(tag: str, values: Any, opening: str = "<tr>") -> str:
        pairs = zip(classes, values, strict=True)
        return opening + "".join(f"<{tag}{c}>{html.escape(cell(v, 300))}</{tag}>" for c, v in pairs)

    marks = zip(comparison.table.pareto, comparison.table.source, strict=True)
    openings = [f'<tr class="{"front" * best}" title="{html.escape(at)}">' for best, at in marks]
    return PAGE.format(
        count=len(shown),
        warnings="".join(f'<p class="warning">{html.escape(w)}</p>' for w in comparison.warnings),
        plots="".join(images),
        head=row("th", [HEADINGS.get(name, name) for name in shown]),
        rows="\n".join(
            row("td", *pair) for pair in zip(shown.to_numpy(object), openings, strict=True)
        ),
    ).encode()
