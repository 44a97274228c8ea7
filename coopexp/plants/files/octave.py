"""Octave's text format: for each variable, lines of `# key: value` and then its numbers."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.plants.files.text import read_text
from coopexp.plants.files.variables import Variable, Variables, parsing, require_size

KEYWORD = re.compile(r"[#%]\s*(\w+):\s*(.*)")
NUMERIC = re.compile(r"(?!.*(struct|permutation)).*(matrix|scalar|bool)")


@dataclass
class Record:
    """One variable's lines. The members of a struct or cell are the records after it."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    lines: dict[int, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.keys["type"].removeprefix("global ")

    def layout(self) -> tuple[tuple[int, ...], dict[int, str]]:
        """The shape, and the lines of data."""
        lines = dict(self.lines)
        if "ndims" in self.keys:
            return tuple(map(int, lines.pop(min(lines)).split())), lines
        if "matrix" in self.kind or self.kind == "cell":
            return (int(self.keys["rows"]), int(self.keys["columns"])), lines
        return (1, 1), lines


def read(path: Path, mark: str | None) -> Variables:
    """The variables, with fields of structs and objects as `model.A`."""
    records: list[Record] = []
    for k, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        keyword = KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            records.append(Record(keyword[2]))
        elif records and keyword:
            records[-1].keys.setdefault(keyword[1], keyword[2])
        elif records and line and line[0] not in "#%":
            records[-1].lines[k] = line
    found: Variables = {}
    rest = iter(records)
    for record in rest:
        with parsing(record.name, "an Octave variable"):
            found.update(_flattened(record.name, record, rest))
    if records and NUMERIC.fullmatch(records[-1].kind):
        _matrix(records[-1].name, records[-1])  # Wanted or not, it shows if the file is cut short.
    return found


def _flattened(name: str, record: Record, rest: Iterator[Record]) -> list[tuple[str, Variable]]:
    if "type" not in record.keys:
        raise ValueError("it has no type")
    if record.kind not in ("scalar struct", "struct", "class", "cell"):
        if NUMERIC.fullmatch(record.kind):
            return [(name, Variable(functools.partial(_matrix, name, record)))]
        if "string" in record.kind:
            return [(name, Variable.of(list(record.lines.values()) or [""]))]
        return [(name, Variable.unreadable(f"{name} is a {record.kind}. Save full({name})."))]
    is_cell = record.kind == "cell"
    count = math.prod(record.layout()[0]) if is_cell else int(record.keys["length"])
    found, kinds = [], set()
    for k in range(count):
        if (member := next(rest, None)) is None:
            raise ValueError(f"it announces {count} members but has {k}")
        # Objects and struct arrays wrap each field in a cell, which a single value can shed.
        step = f".{member.name}" if not is_cell else f".{k + 1}" if count > 1 else ""
        found += _flattened(name + step, member, rest)
        kinds.add(member.kind)
    if is_cell and kinds <= {"string", "sq_string"}:
        return [(name, Variable.of([variable.value[0] for _, variable in found]))]
    return found


def _matrix(name: str, record: Record) -> Any:
    with parsing(name, f"an Octave {record.kind}"):
        shape, lines = record.layout()
        sparse, diagonal = "sparse" in record.kind, "diagonal" in record.kind
        stored = int(record.keys["nnz"]) if sparse else min(shape) if diagonal else None
        require_size(name, shape, stored)
        by_rows = "rows" in record.keys and stored is None
        width = 3 if sparse else shape[1] if by_rows else None
        values = np.array([x for k, line in lines.items() for x in _numbers(k, line, width)])
        count = math.prod(shape) if stored is None else stored * (width or 1)
        if len(values) != count:
            raise ValueError(f"it should have {count:,} numbers but has {len(values):,}")
        if sparse:
            i, j = (values[k::3].real.astype(int) - 1 for k in range(2))
            return sp.coo_array((values[2::3], (i, j)), shape=shape)
        if diagonal:
            return sp.diags_array(values, shape=shape, format="csr")
        return values.reshape(shape, order="C" if by_rows else "F")


def _numbers(k: int, line: str, width: int | None) -> list[complex]:
    words = re.sub(r"\bNA\b", "NaN", line).split()
    if width not in (None, len(words)):
        raise ValueError(f"line {k} has {len(words)} numbers, not {width}")
    try:
        return [
            complex(*map(float, word[1:-1].split(","))) if word[0] == "(" else float(word)
            for word in words
        ]
    except ValueError:
        raise ValueError(f"line {k} should have only numbers, but has {line!r:.60}") from None
