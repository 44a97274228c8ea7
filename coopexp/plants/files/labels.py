"""What the names beside and above a model's tables say about each other."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from coopexp.errors import InputError, listing
from coopexp.plants.files.matrix import Labelled

log = logging.getLogger(__name__)

# What the rows and the columns of each matrix stand for. A's columns set the order of the states.
AXES = {"A": "x-", "B": "x-", "Bu": "x-", "C": "-x", "D": "yu", "E": "xx", "G": "x-"}
AXES |= {"Q": "xx", "R": "yy", "K": "xy", "N": "-y", "H": "y-", "Dv": "y-"}
KINDS = {"x": ("states", "A"), "y": ("sensors", "C"), "u": ("inputs", "Bu")}


def completed(tables: dict[str, Labelled]) -> dict[str, Labelled]:
    """The tables without rows and columns that only count, and with A's names where they fit."""
    tables = _without_row_numbers(_without_counting_headers(tables))
    for role in tables.keys() & {
        "B",
        "Bu",
        "E",
        "G",
        "K",
    }:  # Without names, their rows go with A's.
        if tables[role].rows is None and tables[role].shape[0] == tables["A"].shape[0]:
            tables[role] = replace(tables[role], rows=tables["A"].rows)
    for role in tables.keys() & {"Q", "R"}:  # One header names both sides of a square.
        if (table := tables[role]).shape[0] == table.shape[1]:
            rows, columns = table.rows or table.columns, table.columns or table.rows
            tables[role] = replace(table, rows=rows, columns=columns)
    return tables


def _without_counting_headers(tables: dict[str, Labelled]) -> dict[str, Labelled]:
    """Drop first rows that read 0, 1, 2, …, if A's shape shows them to be headers."""
    rows, columns = tables["A"].shape
    if tables["A"].counting and rows == columns + 1:
        return {k: Labelled(t.values[1:]) if t.counting else t for k, t in tables.items()}
    if "C" in tables and tables["C"].counting and columns > 2:
        raise InputError(
            "The first row of C reads 0, 1, 2, …, which could be a header or a sensor. "
            "Remove it, or keep it by putting a header of state names above it."
        )
    return tables


def _without_row_numbers(tables: dict[str, Labelled]) -> dict[str, Labelled]:
    """Drop first columns that read 1, 2, …, if the shape of A or C shows them to be no data."""
    n = tables["A"].shape[0]
    if any(t.numbered and t.shape[1] == n + 1 for k, t in tables.items() if k in ("A", "C")):
        return {
            k: Labelled(t.values[:, 1:], columns=t.numbered) if t.numbered else t
            for k, t in tables.items()
        }
    return tables


def in_order(table: Labelled, role: str, lines: Mapping[str, tuple[str, ...] | None]) -> Any:
    """The matrix with its states, sensors and inputs in the order of `lines`, matched by name."""

    def order(names: tuple[str, ...] | None, axis: str) -> list[int] | slice:
        wanted = lines.get(axis)
        if wanted is None or names is None or len(names) != len(wanted):
            return slice(None)
        fold = str.casefold if len({*map(str.casefold, wanted)}) == len(wanted) else str
        position = {fold(name): k for k, name in enumerate(names)}
        found = [position.get(fold(name), k) for k, name in enumerate(wanted)]
        if found == list(range(len(wanted))):
            return slice(None)
        kind, first = KINDS[axis]
        if missing := [name for name in wanted if fold(name) not in position]:
            raise InputError(
                f"{role} lists the {kind} in another order than {first}, and without "
                f"{listing(missing)}. Use the same names in both."
            )
        log.warning("%s lists the %s in another order, so they are matched by name.", role, kind)
        return found

    axes = AXES.get(role, "--")
    return table.values[order(table.rows, axes[0])][:, order(table.columns, axes[1])]
