"""Octave's text format: for each variable, lines of `# key: value` and then its data.

Structs, cells and function handles announce how many of the variables after them are their own.
"""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.tables.text import encoding_of, parsing, plain, read_bytes, read_text
from coopexp.tables.variables import Variable, Variables, require_size

KEYWORD = re.compile(r"[#%]\s*(\w+):\s*(.*)")
NUMERIC = re.compile(r"(?!.*struct).*(matrix|scalar|bool|range)")
STRUCTS = ("scalar struct", "struct", "class")


@dataclass
class Record:
    """One variable's lines. The members of a struct or cell are the records after it."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    lines: dict[int, str] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """Its type, as Octave names it."""
        return self.keys.get("type", "").removeprefix("global ")

    def layout(self) -> tuple[tuple[int, ...], dict[int, str]]:
        """The shape, and the lines of data."""
        lines = dict(self.lines)
        if "ndims" in self.keys:
            return tuple(map(int, lines.pop(min(lines)).split())), lines
        if "size" in self.keys:
            return (int(self.keys["size"]),) * 2, lines
        if "matrix" in self.kind or self.kind == "cell":
            return (int(self.keys["rows"]), int(self.keys["columns"])), lines
        return (1, 1), lines


def read(path: Path) -> Variables:
    """The variables, with fields of structs as `model.A` and elements of arrays as `models.2`."""
    with parsing("It", "Octave text"):
        rest = _records(path)[::-1]
    found: Variables = {}
    if rest and NUMERIC.fullmatch(rest[0].kind) and "range" not in rest[0].kind:
        _matrix(rest[0].name, rest[0])  # Wanted or not, the last shows if the file is cut short.
    while rest:
        with parsing(name := rest[-1].name, "an Octave variable"):
            found |= {name + step: variable for step, variable in _taken(name, rest).items()}
    return found


def _records(path: Path) -> list[Record]:
    # A string may hold any lines, and only its length in bytes says where it ends.
    data = read_bytes(path)
    if encoding_of(data) != "utf-8":
        data = read_text(path).encode()
    if (end := re.search(rb"\r\n?|\n", data)) and end[0] != b"\n":
        data = data.replace(end[0], b"\n")
    records: list[Record] = []
    position = k = 0
    while position < len(data):
        start, position = position, data.find(b"\n", position) + 1 or len(data)
        line, k = _decoded(data[start:position]), k + 1
        keyword = KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            records.append(Record(keyword[2]))
        elif records and keyword:
            if keyword[1] == "type" and records[-1].kind:
                raise ValueError(f"line {k} gives a type, but no name comes before it")
            records[-1].keys.setdefault(keyword[1], keyword[2])
            if keyword[1] == "length" and "string" in records[-1].kind:
                stop = position + abs(int(keyword[2]))
                if not data.startswith(b"\n", stop):  # An editor has trimmed or recoded it.
                    stop = (data.find(b"\n", position) + 1 or len(data) + 1) - 1
                records[-1].texts.append(_decoded(data[position:stop]))
                position, k = stop + 1, k + 1 + data.count(b"\n", position, stop)
        elif records and line and line[0] not in "#%":
            records[-1].lines[k] = line
    return records


def _decoded(data: bytes) -> str:
    return plain(data.decode(errors="surrogateescape")).strip()


def _taken(name: str, rest: list[Record]) -> Variables:
    """Take a variable and its members off `rest`. The keys are what follows its name: '', '.A'."""
    record = rest.pop()
    kind = record.kind
    if not kind:
        raise ValueError("it has no type")
    if NUMERIC.fullmatch(kind):
        return {"": Variable(functools.partial(_matrix, name, record))}
    if "string" in kind:
        return {"": Variable.of(record.texts or [""])}
    if kind == "cell":
        cells = _members(name, math.prod(record.layout()[0]), rest)
        if all("string" in member.kind for member, _ in cells):
            return {"": Variable.of([parts[""].value[0] for _, parts in cells])}
        steps = [f".{k + 1}" if len(cells) > 1 else "" for k in range(len(cells))]
        return _joined(zip(steps, (parts for _, parts in cells), strict=True))
    if kind == "lazy_index":  # The result of find, which wraps a matrix.
        return _members(name, 1, rest)[0][1]
    if kind in STRUCTS:
        return _fields(name, record, rest)
    if kind == "function handle":  # What it captured is no part of the workspace.
        _members(name, int(record.keys.get("length", 0)), rest)
        if record.keys.get("subtype") == "scopedfunction":
            _members(name, 1, rest)  # The names of the functions around it.
    return {"": Variable.unreadable(f"{name} is a {kind}, not a matrix. Save its values.")}


def _members(name: str, count: int, rest: list[Record]) -> list[tuple[Record, Variables]]:
    members = []
    for k in range(count):
        if not rest:
            raise ValueError(f"it announces {count} members but has {k}")
        own = rest[-1].name
        members.append((rest[-1], _taken(name if own[:1] == "<" else f"{name}.{own}", rest)))
    return members


def _fields(name: str, record: Record, rest: list[Record]) -> Variables:
    """Objects and struct arrays keep each field as a cell, with one value for each element."""
    parts = []
    for _ in range(int(record.keys["length"])):
        if not rest:
            raise ValueError("it has fewer fields than it announces")
        key, count = rest[-1].name, 1
        if record.kind != "scalar struct" and rest[-1].kind == "cell":
            count = math.prod(rest.pop().layout()[0])
        label = name if rest and rest[-1].name == key else f"{name}.{key}"
        for k, (_, value) in enumerate(_members(label, count, rest), 1):
            parts.append((f".{k}.{key}" if count > 1 else f".{key}", value))
    return _joined(parts)


def _joined(parts: Any) -> Variables:
    return {step + key: variable for step, found in parts for key, variable in found.items()}


def _matrix(name: str, record: Record) -> Any:
    with parsing(name, f"an Octave {record.kind}"):
        shape, lines = record.layout()
        if "range" in record.kind:
            return _range(name, *_numbers(*lines.popitem(), None)[:3])
        sparse, diagonal = "sparse" in record.kind, "diagonal" in record.kind
        permutation = "permutation" in record.kind
        stored = min(shape) if diagonal or permutation else None
        stored = int(record.keys["nnz"]) if sparse else stored
        require_size(name, shape, stored)
        by_rows = "rows" in record.keys and stored is None
        width = 3 if sparse else shape[1] if by_rows else None
        values = np.array([x for k, line in lines.items() for x in _numbers(k, line, width)])
        count = math.prod(shape) if stored is None else stored * (width or 1)
        if len(values) != count:
            raise ValueError(f"it should have {count:,} numbers but has {len(values):,}")
        if sparse:
            return sp.coo_array((values[2::3], (_index(values[::3]), _index(values[1::3]))), shape)
        if permutation:
            P = sp.coo_array((np.ones(count), (_index(values), np.arange(count))), shape)
            return P if record.keys["orient"] == "c" else P.T
        if diagonal:
            return sp.diags_array(values, shape=shape, format="csr")
        return values.reshape(shape, order="C" if by_rows else "F")


def _index(values: Any) -> Any:
    if not all(x.imag == 0 and x.real.is_integer() and 0 < x.real < 2**31 for x in values.tolist()):
        raise ValueError("an index is not a positive whole number")
    return values.real.astype(int) - 1


def _range(name: str, base: Any, limit: Any, step: Any) -> Any:
    """The row base:step:limit. With a step of 0, Octave stores the length in place of the limit."""
    count = max(0, math.floor((limit - base) / step * (1 + 1e-15)) + 1 if step else int(limit))
    require_size(name, (1, count))
    return base + step * np.arange(count)[None]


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
