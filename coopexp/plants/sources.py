"""A user's own plant: in a file, in a config, or as another library's object."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from coopexp.errors import InputError
from coopexp.parameters import PLANT
from coopexp.plants.convert.model import Settings
from coopexp.plants.files import contents, formats, roles
from coopexp.plants.files.documents import array
from coopexp.plants.plant import Plant, from_model
from coopexp.tables.numbers import MARKS
from coopexp.tables.variables import Variable

log = logging.getLogger(__name__)


def read(
    path: str | Path,
    variables: Mapping[str, str | Literal[False] | None] | None = None,
    *,
    decimal: Literal["point", "comma"] | None = None,
    states: Any = None,
    sensors: Any = None,
    subsystems: Any = None,
    measured: Any = None,
    also_measured: Any = None,
    noise: Any = None,
    disturbance: Any = None,
    sample_time: float | None = None,
    descriptor: Literal["exact", "lump"] | None = None,
    known_input: bool | None = None,
    Bu: Any = None,
    inputs: Any = None,
    actuators: Any = None,
    operating_point: Mapping[str, float] | None = None,
    x0: Any = None,
    P0: Any = None,
    biases: Any = None,
    every: Any = None,
    dropout: Any = None,
    period: float | Literal["model"] | None = None,
    time_unit: str | None = None,
    covariances: bool = False,
) -> Plant:
    """The plant in a file, a folder with one file for each matrix, or an earlier run.

    The formats are MATLAB, Octave text, NumPy, Matrix Market, delimited text, Excel, JSON and
    YAML. `variables` names the matrices where the file does not call them A to E, as in
    `{"A": "model.Af"}`; False goes without one. `decimal` settles text such as 1,234. With
    `covariances`, the file's G, Q, R, N and H are a Kalman filter's model of the noise. The other
    arguments are those of `inline`, and take the place of what the file says.
    """
    settings = Settings.among(locals())
    if decimal is not None and decimal not in MARKS:
        raise InputError(f"{PLANT.decimal} must be point, comma or null, not {decimal!r}.")
    if not isinstance(covariances, bool):
        raise InputError(f"{PLANT.covariances} must be true or false, not {covariances!r}.")
    if not isinstance(variables, Mapping | None):
        raise InputError(f"{PLANT.variables} must give names by matrix, as in {{A: model.Af}}.")
    names: dict[str, Any] = dict(variables or {})
    if Bu is not None and names.get("Bu") is not None:
        raise InputError(f"{PLANT.Bu} and {PLANT.variables.at('Bu')} are both set. Keep one.")
    with reading(path) as file:
        found = formats.load(file, MARKS.get(decimal or ""))
        if Bu is False or is_word(Bu):
            names["Bu"] = Bu
        elif Bu is not None:
            names["Bu"] = str(PLANT.Bu)
            found[names["Bu"]] = Variable.of(array("Bu", Bu))
        chosen = roles.assign(found, names, covariances)
        plant = from_model(*contents.model(found, chosen, settings))
    if covariances and "B" in chosen and not plant.inputs and Bu is not False:
        log.warning(
            f"%s says where disturbances enter. If known inputs act there too: {PLANT.Bu('B')}",
            chosen["B"],
        )
    return plant


def inline(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    E: Any = None,
    *,
    states: Any = None,
    sensors: Any = None,
    subsystems: Any = None,
    measured: Any = None,
    also_measured: Any = None,
    noise: Any = None,
    disturbance: Any = None,
    sample_time: float | None = None,
    descriptor: Literal["exact", "lump"] | None = None,
    known_input: bool | None = None,
    Bu: Any = None,
    inputs: Any = None,
    actuators: Any = None,
    operating_point: Mapping[str, float] | None = None,
    x0: Any = None,
    P0: Any = None,
    biases: Any = None,
    every: Any = None,
    dropout: Any = None,
    period: float | Literal["model"] | None = None,
    time_unit: str | None = None,
    Dv: Any = None,
    R: Any = None,
    N: Any = None,
) -> Plant:
    """The plant E ẋ = A x + Bu u + B v, y = C x + D u + Dv v, from lists, arrays or sparse ones.

    `states` and `sensors` name the columns and rows of C, and `subsystems` is as in
    `Plant.from_matrices`. `measured` replaces the sensors and `also_measured` adds some: a list
    of states, or weights by state for each named sensor. `noise` and `disturbance` size the
    channels. `descriptor` says how to fold in an E that makes A dense. In place of `noise`,
    `R` is the covariance of the sensors' noise, and `N` that of v with it.

    `Bu` may be "B", and `inputs` names its columns. Without it, `known_input` leaves a D out.
    `operating_point` has values by the name of a state, input or sensor. `biases` lists the
    sensors and inputs that get a drifting offset as one more state, or maps them to its drift.
    `x0` is the state at the start of a log, as a list or by name, and `P0` its covariance.

    A positive `sample_time` marks a discrete model, and -1 one whose period is unknown. It is
    converted to continuous time, unless `period` is "model". A number as `period` samples the
    plant exactly. A log's dates and units are converted to `time_unit`: ms, s, min, h or d.
    `every` and `dropout` are as in `Plant.scheduled`, and `actuators` as in `Plant.actuated`.

    >>> inline([[0, 1], [-2, -3]], B=[0, 1], states=["p", "v"], measured=["p"]).sensors
    ('y_p',)
    """
    settings = Settings.among(locals())
    if A is None:
        raise InputError(
            f"{PLANT.A} has no value. Give its rows, as in {PLANT.A([[0, 1], [-2, -3]])}."
        )
    matrices = {role: array(role, M) for role, M in zip("ABCDE", (A, B, C, D, E), strict=True)}
    matrices |= {"Dv": array("Dv", Dv), "R": array("R", R), "N": array("N", N)}
    return from_model(matrices | {"Bu": Bu if is_word(Bu) else array("Bu", Bu)}, settings)


def is_word(value: Any) -> bool:
    """Whether it is a name or prose, and not a matrix written as text."""
    return isinstance(value, str) and value[:1].isalpha()


@contextmanager
def reading(path: str | Path) -> Iterator[Path]:
    """The path to open. Whatever goes wrong in the block is reported under its name."""
    if not str(path).strip():
        raise InputError(f"{PLANT.path} is empty. Name a file or folder.")
    try:
        yield Path(os.path.expanduser(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be opened: {error.strerror}. Check {PLANT.path}."
        ) from None
