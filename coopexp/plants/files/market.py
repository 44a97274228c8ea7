"""One matrix in the Matrix Market format."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.tables.text import parsing, read_text
from coopexp.tables.variables import require_size

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"


def read(path: Path) -> Any:
    """The matrix, sparse or dense as it is stored."""
    import scipy.io

    text = read_text(path).lower()
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)  # Fortran's exponents
    lines = {k: line.strip() for k, line in enumerate(text.split("\n"), 1) if line.strip()}
    banner = next(iter(lines.values())).split()
    data = {k: line for k, line in lines.items() if not line.startswith("%")}
    if len(banner) != 5 or banner[0] != "%%matrixmarket" or not data:
        raise InputError(
            f"{path.name} must start with a line such as '%%MatrixMarket matrix coordinate real "
            f"general', and then give its size. Save it again."
        )
    _, _, layout, field, symmetry = banner
    if field == "pattern":
        raise InputError(f"{path.name} stores a pattern but no values. Save it with its values.")
    sparse, field = layout == "coordinate", field if field == "complex" else "real"

    with parsing(path.name, "Matrix Market"):
        (k, size), *body = data.items()
        if not re.fullmatch(r"\s+".join([r"\d+"] * (2 + sparse)), size):
            raise ValueError(f"line {k} should give the size, but has {size!r:.60}")
        rows, columns, *stored = map(int, size.split())
        require_size(path.name, (rows, columns), *stored)
        if symmetry != "general" and rows != columns:
            raise ValueError(f"it is {symmetry} but not square")
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        count = stored[0] if sparse else rows * columns if symmetry == "general" else triangle
        # SciPy stops at the first character that it does not know, so it would read 1,5 as 1.
        entry = re.compile(r"\s+".join([r"\d+"] * 2 * sparse + [NUMBER] * (1 + (field != "real"))))
        for k, line in body:
            if not entry.fullmatch(line):
                raise ValueError(f"line {k} should be one entry, but has {line!r:.60}")
        if len(body) != count:
            raise ValueError(f"it announces {count:,} entries but has {len(body):,}")
        # Each line stays in its place, so that SciPy's line numbers are the file's.
        clean = [data.get(k, "").replace("+", "") for k in range(2, max(data) + 1)]
        content = "\n".join([f"%%MatrixMarket matrix {layout} {field} {symmetry}", *clean, ""])
        matrix = scipy.io.mmread(io.BytesIO(content.encode()), spmatrix=False)
    if sparse and symmetry != "general" and _has_both_triangles(body):
        raise InputError(
            f"{path.name} is marked {symmetry} but stores both triangles, which would double "
            f"them. Mark it general, or keep one triangle."
        )
    return matrix


def _has_both_triangles(body: list[tuple[int, str]]) -> bool:
    places = {tuple(line.split()[:2]) for _, line in body}
    return any(i != j and (j, i) in places for i, j in places)
