"""What a file says about its model: the matrices, their names, and a sample time."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coopexp.errors import Faults, InputError, listing
from coopexp.plants.convert import sample_time
from coopexp.plants.convert.model import SETTINGS, Settings
from coopexp.plants.files.roles import Name
from coopexp.plants.files.variables import Labelled, Variable, Variables
from coopexp.plants.matrices import as_matrix

log = logging.getLogger(__name__)

# In lower case. Objects of Octave's control package keep some of theirs under lti.
SAMPLE_TIMES = ("ts", "dt", "t_s", "tsam", "sample_time", "sampletime", "lti.ts", "lti.tsam")
NAMES = {
    "states": ("states", "statename", "state_names", "stname"),
    "sensors": ("sensors", "outputname", "output_names", "lti.outname"),
}


def model(
    variables: Variables, chosen: Mapping[str, str], wishes: Settings
) -> tuple[dict[str, Any], Settings]:
    """The chosen matrices, and the user's settings completed by the file's."""
    tables, faults = {}, Faults()
    for role, name in sorted(chosen.items()):
        with faults.gathered():
            if (table := _table(variables[name].value, role, name)) is not None:
                tables[role] = table
    faults.check()
    tables = _without_row_numbers(_without_counting_headers(tables))
    states = tables["A"].columns or tables["A"].rows
    for role in tables.keys() & {"B", "E"}:  # Without names, their rows go with A's rows.
        if tables[role].rows is None and tables[role].shape[0] == tables["A"].shape[0]:
            tables[role] = replace(tables[role], rows=tables["A"].rows)
    matrices = {role: _in_order(table, role, states) for role, table in tables.items()}

    home, _, tag = Name.of(chosen["A"])
    beside = {n[len(home) :].lower(): v for n, v in variables.items() if n.startswith(home)}
    sensors = tables["C"].rows if "C" in tables else None
    stored: dict[str, Any] = {"states": states, "sensors": sensors}
    for key, role in (("states", "A"), ("sensors", "C")):
        if role in tables and (names := _names(beside, NAMES[key], tables[role].shape[0])):
            stored[key] = names
    stored |= {key: beside[key].value for key in SETTINGS if key in beside and beside[key].setting}
    if wishes.measured is not None:
        stored = _without_sensors(stored)
    given = {key: value for key, value in vars(wishes).items() if value is not None}
    settings = Settings(**stored | given)
    if settings.sample_time is None:
        outside = {name.lower(): variable for name, variable in variables.items()}
        time = _sample_time(outside | beside, chosen["A"], tag, matrices)
        settings = replace(settings, sample_time=time)
    return matrices, settings


def _table(value: Any, role: str, name: str) -> Labelled | None:
    """A checked matrix. None for [], which is how MATLAB says that there is none."""
    table = value if isinstance(value, Labelled) else Labelled(value)
    label = role if name == role else f"{role} ({name})"
    if role != "A" and np.shape(table.values) in ((0,), (0, 0)):
        return None
    matrix = as_matrix(table.values, label, "column" if role == "B" else "row")
    return replace(table, values=matrix)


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


def _in_order(table: Labelled, role: str, states: tuple[str, ...] | None) -> Any:
    """The matrix with its states in A's order, where a table names them in another."""

    def order(names: tuple[str, ...] | None) -> list[int] | slice:
        if states is None or names is None or len(names) != len(states):
            return slice(None)
        fold = str.casefold if len({*map(str.casefold, states)}) == len(states) else str
        position = {fold(name): k for k, name in enumerate(names)}
        found = [position.get(fold(state), k) for k, state in enumerate(states)]
        if found == list(range(len(states))):
            return slice(None)
        if missing := [state for state in states if fold(state) not in position]:
            raise InputError(
                f"{role} lists the states in another order than A, and without "
                f"{listing(missing)}. Use the same names in both."
            )
        log.warning("%s lists the states in another order, so they are matched by name.", role)
        return found

    rows = order(table.rows if role in "ABE" else None)
    return table.values[rows][:, order(table.columns if role in "CE" else None)]


def _names(beside: Mapping[str, Variable], keys: tuple[str, ...], count: int) -> list[str] | None:
    for key in (key for key in keys if key in beside):
        try:
            names = beside[key].value
        except InputError:  # Something else by that name.
            continue
        is_text = isinstance(names, list) and all(isinstance(name, str) and name for name in names)
        if is_text and len(names) == len(set(names)) == count:
            return list(names)
    return None


def _without_sensors(stored: dict[str, Any]) -> dict[str, Any]:
    """The file's settings, less all that refer to sensors which the user replaces."""
    kept = {k: v for k, v in stored.items() if k not in ("sensors", "noise", "also_measured")}
    if isinstance(parts := kept.get("subsystems"), Mapping):
        kept["subsystems"] = {
            name: part.get("states", []) if isinstance(part, Mapping) else part
            for name, part in parts.items()
        }
    return kept


def _sample_time(
    variables: Mapping[str, Variable], A: str, tag: str, matrices: Mapping[str, Any]
) -> float | None:
    """The stored sample time, if it is surely this model's. A workspace's dt may be any step."""
    if tag == "c":
        return None
    times = {}
    for key in (key for key in SAMPLE_TIMES if key in variables):
        value = variables[key].value
        value = np.ravel(value.values if isinstance(value, Labelled) else value)
        if value.size == 1 and value.dtype.kind in "biuf":
            times[key] = -1.0 if value.dtype.kind == "b" and value[0] else float(value[0])
    found = ", ".join(f"{key} = {time:g}" for key, time in times.items())
    if len(set(times.values())) > 1:
        raise InputError(f"It has several sample times: {found}. {sample_time.ADVICE}")
    time = next(iter(times.values()), None)
    if tag == "d" and not time:
        raise InputError(f"{A} is named as discrete, but has no sample time. {sample_time.ADVICE}")
    if time and not time > 0:
        raise InputError(f"{found} marks it as discrete, with no sample time. {sample_time.ADVICE}")
    square = matrices["A"].shape[0] == matrices["A"].shape[1] > 0
    if time and tag != "d" and square and not sample_time.looks_discrete(matrices["A"]):
        raise InputError(f"It has {found}, but {A} does not look discrete. {sample_time.ADVICE}")
    return time
