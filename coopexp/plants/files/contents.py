"""What a file says about its model: the matrices, their names, and a sample time."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coopexp.errors import Faults, InputError, is_number, listing
from coopexp.numerics.arrays import Sparse
from coopexp.parameters import PLANT
from coopexp.plants.convert import covariances, sample_time
from coopexp.plants.convert.model import SETTINGS, Settings
from coopexp.plants.files import labels
from coopexp.plants.files.candidates import Name, shape_of, size_of
from coopexp.plants.files.matrix import Labelled
from coopexp.plants.matrices import as_matrix
from coopexp.tables.variables import Variable, Variables

log = logging.getLogger(__name__)

# In lower case. Objects of Octave's control package keep some of theirs under lti.
SAMPLE_TIMES = ("ts", "dt", "t_s", "tsam", "sample_time", "sampletime", "lti.ts", "lti.tsam")
NAMES = {
    "states": ("states", "statename", "state_names", "stname"),
    "sensors": ("sensors", "outputname", "output_names", "lti.outname"),
    "inputs": ("inputs", "inputname", "input_names", "lti.inname"),
}


def model(
    variables: Variables, chosen: Mapping[str, str], asked: Settings
) -> tuple[dict[str, Any], Settings]:
    """The chosen matrices, and the user's settings completed by the file's."""
    tables = _tables(variables, chosen)
    states = tables["A"].columns or tables["A"].rows
    sensors = tables["C"].rows if "C" in tables else None
    inputs = tables["Bu"].columns if "Bu" in tables else None
    if inputs is None and "B" in tables and "Bu" not in tables and tables.keys() & {"G", "Q", "K"}:
        inputs = tables["B"].columns
    lines = {"x": states, "y": sensors, "u": inputs}
    matrices = {role: labels.in_order(table, role, lines) for role, table in tables.items()}

    home = Name.of(chosen["A"]).home
    beside = {n[len(home) :].lower(): v for n, v in variables.items() if n.startswith(home)}
    said = {key: beside.get(key.lower()) for key in SETTINGS}
    stored = _filterpy_start(variables, chosen) | {
        key: variable.value for key, variable in said.items() if variable and variable.setting
    }
    noise = stored.get("noise") if asked.noise is None else asked.noise
    matrices = _without_replaced(matrices, noise, asked.measured)
    matrices = covariances.interpreted(matrices, {r: chosen[r] for r in matrices})

    for key, role, axis, names in (
        ("states", "A", 0, states),
        ("sensors", "C", 0, sensors),
        ("inputs", "Bu", 1, inputs),
    ):
        if role in matrices and key not in stored:
            count = matrices[role].shape[axis]
            stored[key] = _names(beside, NAMES[key], count) or (names and names[:count])
    header = next((tables[role].columns for role in "GQB" if role in tables), None)
    if header and "B" in matrices and len(header) == matrices["B"].shape[1]:
        stored["disturbances"] = header
    if "Bu" not in matrices and stored.pop("inputs", None) and "Bu" not in chosen:
        log.warning("The file's inputs are not used without Bu. If B is theirs: %s", PLANT.Bu("B"))
    if asked.measured is not None:
        stored = _without_sensors(stored)
    given = {key: value for key, value in vars(asked).items() if value is not None}
    settings = Settings(**stored | given)
    if settings.sample_time is None:
        outside = {name.lower(): variable for name, variable in variables.items()}
        time = _sample_time(outside | beside, chosen, matrices["A"], asked.period)
        settings = replace(settings, sample_time=time)
    if chosen.keys() & {"Q", "R"} and is_number(asked.period) and not settings.sample_time:
        log.warning(
            "With %s, Q and R are the variances of each sample. If they are a continuous "
            "filter's intensities, divide both by the period: the gains stay, and errors are true.",
            PLANT.period,
        )
    return matrices, settings


def _filterpy_start(variables: Variables, chosen: Mapping[str, str]) -> dict[str, Any]:
    """x and P, beside a filter's F. In a workspace those names mean too many other things."""
    if not chosen["A"].endswith("F"):
        return {}
    home, n = chosen["A"][:-1], (shape_of(variables, chosen["A"]) or (1,))[0]
    found = {}
    for key, name, sizes in (("x0", home + "x", [n]), ("P0", home + "P", [1, n, n * n])):
        if name not in variables or name in chosen.values():
            continue
        if size_of(variables, name) in sizes:
            value = variables[name].value
            found[key] = value.values if isinstance(value, Labelled) else value
        else:
            log.warning("%s is not used as %s: its size does not fit.", name, getattr(PLANT, key))
    return found


def _without_replaced(matrices: dict[str, Any], noise: Any, measured: Any) -> dict[str, Any]:
    """Less those of sensors, or of their noise, that the user replaces."""
    if "K" in matrices or (measured is None and isinstance(noise, Mapping | None)):
        return matrices  # Beside K, R is the covariance of the disturbances.
    if measured is None:
        covariances.notice_replaced(matrices)
    replaced = ("R", "N") if measured is None else ("R", "N", "H", "Dv")
    return {role: M for role, M in matrices.items() if role not in replaced}


def _tables(variables: Variables, chosen: Mapping[str, str]) -> dict[str, Labelled]:
    tables, faults = {}, Faults()
    for role, name in sorted(chosen.items()):
        with faults.gathered():
            if (table := _table(variables[name].value, role, name)) is not None:
                tables[role] = table
    faults.check()
    return labels.completed(tables)


def _table(value: Any, role: str, name: str) -> Labelled | None:
    """A checked matrix. None for [], which is how MATLAB says that there is none."""
    table = value if isinstance(value, Labelled) else Labelled(value)
    label = role if name == role else f"{role} ({name})"
    if role != "A" and np.shape(table.values) in ((0,), (0, 0)):
        return None
    matrix = as_matrix(table.values, label, "column" if role in ("B", "Bu", "G", "K") else "row")
    return replace(table, values=matrix)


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
    for key in ("every", "dropout"):
        if isinstance(kept.get(key), Mapping):
            log.warning(
                "%s: %s replaces the sensors %s.", key, PLANT.measured, listing(kept.pop(key))
            )
    if isinstance(parts := kept.get("subsystems"), Mapping):
        kept["subsystems"] = {
            name: part.get("states", []) if isinstance(part, Mapping) else part
            for name, part in parts.items()
        }
    others = {str(name) for key in ("states", "inputs") for name in np.ravel(kept.get(key) or ())}
    for key in kept.keys() & {"operating_point", "biases"}:
        given = [kept[key]] if isinstance(kept[key], str) else kept[key]
        if isinstance(given, Mapping | list):
            stay = [x for x in given if str(x) in others or re.fullmatch(r"[xu]\d+", str(x))]
            if lost := [x for x in given if x not in stay]:
                log.warning("%s: %s replaces the sensors %s.", key, PLANT.measured, listing(lost))
            kept[key] = {x: given[x] for x in stay} if isinstance(given, Mapping) else stay
    return kept


def _sample_time(
    variables: Mapping[str, Variable], chosen: Mapping[str, str], A: Sparse, period: Any
) -> float | None:
    """The stored sample time, if it is surely this model's. A workspace's dt may be any step."""
    name, tag = chosen["A"], Name.of(chosen["A"]).tag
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
        raise InputError(f"It has several sample times: {found}. {sample_time.which_time()}")
    time = next(iter(times.values()), None)
    if tag == "d" and not time:  # With a time of 0, the file contradicts itself.
        return sample_time.unknown(
            f"{name} is named as discrete, but has", None if times else period
        )
    if time and not time > 0:
        return sample_time.unknown(f"{found} marks it as discrete, with", period)
    # filterpy's F is discrete, but in some books F and H are a continuous model.
    by_name = time is None and name.endswith("F") and bool(chosen.keys() & {"Q", "R"})
    plausible = sample_time.may_be_discrete if period else sample_time.looks_discrete
    if (time or by_name) and tag != "d" and A.shape[0] == A.shape[1] > 0 and not plausible(A):
        sign = found or "the names of a discrete filter"
        advice = sample_time.which_time().replace("<seconds>", f"{time:g}" if time else "<seconds>")
        raise InputError(f"It has {sign}, but {name} does not look discrete. {advice}")
    return sample_time.unknown(f"{name} is discrete, with", period) if by_name else time
