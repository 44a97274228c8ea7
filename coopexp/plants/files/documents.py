"""JSON and YAML: matrices as lists of rows, beside the settings of an inline plant."""

from __future__ import annotations

import difflib
import functools
import json
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from coopexp.errors import InputError
from coopexp.parameters import CHANNEL
from coopexp.plants.convert.model import SETTINGS
from coopexp.tables.cells import number
from coopexp.tables.text import parsing, plain, read_text
from coopexp.tables.variables import Variable, Variables, gathered, require_size

log = logging.getLogger(__name__)


class Loader(yaml.SafeLoader):
    """Safe YAML with the scalars of version 1.2. In 1.1, 1e-3 is text, 010 is 8 and no is false."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _require_distinct(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?|\.inf|\.nan)",
    "merge": r"<<",
}.items():
    Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_json(path: Path) -> Variables:
    """The entries of a JSON object, with nested ones as `model.A`."""

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        _require_distinct(key for key, _ in pairs)
        return dict(pairs)

    with parsing("It", "JSON"):
        return _variables(json.loads(read_text(path), object_pairs_hook=mapping))


def read_yaml(path: Path) -> Variables:
    """The entries of a YAML mapping, with nested ones as `model.A`."""
    with parsing("It", "YAML"):
        return _variables(yaml.load(read_text(path), Loader))


def array(name: str, value: Any) -> Any:
    """Nested lists or MATLAB's form as an array, with the place of any entry that is no number.

    >>> array("A", "[0 1; -2 -3]").tolist()
    [[0.0, 1.0], [-2.0, -3.0]]
    """
    if isinstance(value, str):
        literal = re.fullmatch(r"\[([^\[\]]*)\](\.?')?\s*;?", value.strip())
        if literal is None:
            return _entry(name, value)
        M = array(name, _matlab_rows(literal[1]))
        return np.atleast_2d(M).T if literal[2] else M
    if not isinstance(value, list | tuple):
        return value
    # Unquoted, YAML and Hydra take [0, 1; -2, -3] for the list of 0, '1; -2' and -3.
    if all(map(np.isscalar, value)) and any(map(_holds_several, value)):
        value = _matlab_rows(",".join(map(str, value)))
    nested = any(isinstance(row, list | tuple | np.ndarray) for row in value)
    rows = [r if isinstance(r, list | tuple | np.ndarray) else [r] for r in value]
    rows = rows if nested else [value]
    require_size(name, (len(rows), len(rows[0])))
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Row {i} of {name} has {len(row)} entries, but row 1 has {len(rows[0])}. "
                f"Give every row the same number."
            )
    numbers = [
        [_entry(f"Row {i}, column {j} of {name}", x) for j, x in enumerate(row, 1)]
        for i, row in enumerate(rows, 1)
    ]
    return np.array(numbers if nested else numbers[0])


def _holds_several(entry: Any) -> bool:
    return isinstance(entry, str) and number(entry) is None and bool(re.search(r"[\s;]", entry))


def _matlab_rows(text: str) -> list[Any]:
    """The entries between MATLAB's brackets. A single row is given flat."""
    lines = (line.strip().removesuffix(",") for line in re.split(r"[;\n]", plain(text)))
    rows = [re.split(r" ?, ?| ", " ".join(line.split())) for line in lines if line]
    return rows[0] if len(rows) == 1 else rows


def _entry(place: str, entry: Any) -> complex:
    if isinstance(entry, float | complex | np.number):
        return entry  # type: ignore[return-value]
    if not isinstance(entry, str | int | None):
        raise InputError(f"{place} is a {type(entry).__name__}. Give a list of rows of numbers.")
    if (value := number(str(entry))) is None:
        raise InputError(
            f"{place} is {entry!r:.60}. Give rows of plain numbers, as in [[0, 1], [-2, -3]]."
        )
    return value


def _require_distinct(keys: Iterable[str]) -> None:
    for key, times in Counter(keys).items():
        if times > 1:
            raise InputError(f"It gives {key} twice in one mapping. Keep one.")


def _variables(document: Any) -> Variables:
    if not isinstance(document, dict):
        raise InputError("It must map names to matrices, as in {A: [[0, 1], [-2, -3]], C: [1, 0]}.")
    return gathered(_flattened(document, ""))


def _flattened(mapping: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Variable]]:
    for key, value in mapping.items():
        key = str(key).strip()
        if value is None:
            continue
        if key.lower() in map(str.lower, SETTINGS):
            yield prefix + key, Variable.of(value, setting=True)
            continue
        if near := difflib.get_close_matches(key.lower(), SETTINGS, n=1, cutoff=0.8):
            log.warning("The key %s is not used. Did you mean '%s'?", prefix + key, near[0])
        if key == "period":
            log.warning("The key %speriod is not used. A discrete model has a sample_time.", prefix)
        if key in ("delay", "loss"):
            log.warning(
                "The key %s is not used. Give it as %s.", prefix + key, getattr(CHANNEL, key)
            )
        if key == "Bu" and isinstance(value, str):  # It may name another matrix, as in Bu: B.
            value = mapping.get(value, value)
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, Variable(functools.partial(array, prefix + key, value))
