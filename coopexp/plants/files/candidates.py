"""How matrices are named, and the words that ask a user to choose among them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.parameters import PLANT
from coopexp.plants.files.formats import bare
from coopexp.tables.variables import Variables

NAME = re.compile(r"(.*[._ -])??([a-e])(_[a-z0-9]+|[a-z0-9]{0,3})", re.IGNORECASE)
LAST_LETTER = re.compile(r"(?![A-E]_[CD]$)(.*[._ -])([A-E])()")  # case_a_B is a B, but A_D an A.


class Name(NamedTuple):
    """A variable's name in parts: FOM.Bfw has the home 'FOM.', the role B and the tag 'fw'."""

    home: str
    role: str
    tag: str

    @classmethod
    def of(cls, name: str) -> Name:
        name = bare(name)
        match = LAST_LETTER.fullmatch(name) or NAME.fullmatch(name)
        if match is None:
            return cls(name[: name.rfind(".") + 1], "", "")
        return cls(match[1] or "", match[2].upper(), match[3].lower().lstrip("_"))


def undecided(variables: Variables, role: str, names: list[str]) -> InputError:
    """The error for a role that several variables, or a doubtful one, could play."""
    without = "" if role == "A" else f", or go without: {override(role, False)}"
    known = role == "B" and len(names) == 1 and Name.of(names[0]).tag == "u"
    return InputError(
        f"The candidates for {role} are {described(variables, names)}. "
        f"Name one, as in {proposal(role, names)}{without}."
        + f" For known inputs, add {override('Bu', names[0])}."
        * known
    )


def proposal(role: str, names: list[str]) -> str:
    """The overrides that most likely settle a role.

    >>> proposal("B", ["Bf", "Bfw"])
    "`variables={'B': 'Bfw'}` `variables={'Bu': 'Bf'}`"
    """
    noisy = [name for name in names if Name.of(name).tag.endswith("w")]
    if role == "B" and len(names) == 2 and len(noisy) == 1:
        (known,) = set(names) - set(noisy)
        return f"{override('B', noisy[0])} {override('Bu', known)}"
    return override(role, names[0] if names else "…")


def override(role: str, name: str | bool) -> str:
    """The setting that names a role's variable, or with False goes without one."""
    return str(PLANT.variables.at(role)(name))


def shape_of(variables: Variables, name: str) -> tuple[int, ...] | None:
    """A variable's shape, or None if it is no matrix or number."""
    try:
        value = variables[name].value
    except InputError:
        return None
    return tuple(value.shape) if hasattr(value, "shape") else () if np.isscalar(value) else None


def size_of(variables: Variables, name: str) -> int:
    """The number of a variable's entries, zeros included."""
    return math.prod(shape_of(variables, name) or ())


def described(variables: Variables, names: list[str]) -> str:
    """A list of variables with their shapes."""

    def each() -> Iterable[str]:
        for name in names:
            shape = shape_of(variables, name)
            yield f"{name} ({' × '.join(map(str, shape))})" if shape else name

    return listing(each(), total=len(names), most=12)
