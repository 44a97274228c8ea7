"""A user's own plant: in a file, in a config, or as another library's object."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from coopexp.errors import InputError
from coopexp.plants.convert.model import Settings, converted
from coopexp.plants.files import contents, formats, roles
from coopexp.plants.files.decimals import MARKS
from coopexp.plants.files.documents import array
from coopexp.plants.plant import Plant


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
) -> Plant:
    """The plant in a file, a folder with one file for each matrix, or an earlier run.

    The formats are MATLAB, Octave text, NumPy, Matrix Market, delimited text, Excel, JSON and
    YAML. `variables` names the matrices where the file does not call them A to E, as in
    `{"A": "model.Af"}`; False goes without one. `decimal` settles text such as 1,234. The other
    arguments are those of `inline`, and take the place of what the file says.
    """
    wishes = Settings.among(locals())
    if decimal is not None and decimal not in MARKS:
        raise InputError(f"plant.decimal must be point, comma or null, not {decimal!r}.")
    with reading(path) as file:
        found = formats.load(file, MARKS.get(decimal or ""))
        chosen = roles.assign(found, variables or {})
        return Plant.from_matrices(**converted(*contents.model(found, chosen, wishes)))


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
) -> Plant:
    """The plant E ẋ = A x + B v, y = C x + D v, from lists, arrays or sparse matrices.

    `states` and `sensors` name the columns and rows of C, and `subsystems` is as in
    `Plant.from_matrices`. `measured` replaces the sensors and `also_measured` adds some: a list
    of states, or weights by state for each named sensor. `noise` and `disturbance` size the
    channels. A positive `sample_time` marks a discrete model, which is converted. `descriptor`
    says how to fold in an E that makes A dense. `known_input` allows a non-zero D.

    >>> inline([[0, 1], [-2, -3]], B=[0, 1], states=["p", "v"], measured=["p"]).sensors
    ('y_p',)
    """
    settings = Settings.among(locals())
    if A is None:
        raise InputError("plant.A has no value. Give its rows, as in 'plant.A=[[0,1],[-2,-3]]'.")
    matrices = zip(roles.ROLES, (A, B, C, D, E), strict=True)
    return Plant.from_matrices(
        **converted({role: array(role, M) for role, M in matrices}, settings)
    )


@contextmanager
def reading(path: str | Path) -> Iterator[Path]:
    """The path to open. Whatever goes wrong in the block is reported under its name."""
    if not str(path).strip():
        raise InputError("plant.path is empty. Name a file or folder.")
    try:
        yield Path(os.path.expanduser(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be opened: {error.strerror}. Check plant.path."
        ) from None
