"""Which of a file's variables are A, B, C, D and E. Between two, nothing is guessed."""

from __future__ import annotations

import logging
import math
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from coopexp.errors import Faults, InputError, listing, suggestion
from coopexp.plants.files.formats import bare
from coopexp.plants.files.variables import Variables

log = logging.getLogger(__name__)

ROLES = ("A", "B", "C", "D", "E")
NAME = re.compile(r"(.*[._ -])??([a-e])(_[a-z0-9]+|[a-z0-9]{0,3})", re.IGNORECASE)
LAST_LETTER = re.compile(r"(?![A-E]_[CD]$)(.*[._ -])([A-E])()")  # case_a_B is a B, but A_D an A.
PLAIN = ("", "c", "d")  # Ac is A in continuous time, and Ad in discrete time.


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


def assign(variables: Variables, wishes: Mapping[str, Any]) -> dict[str, str]:
    """The variable of each matrix that the file has.

    A wish is a variable's name, None to look for one, or False to go without.
    """
    for role in wishes.keys() - set(ROLES):
        raise InputError(f"There is no key plant.variables.{role}. {suggestion(role, ROLES)}")
    chosen = {r: _named(variables, r, w) for r, w in wishes.items() if w not in (None, False)}
    free = {
        name: Name.of(name)
        for name, variable in variables.items()
        if not variable.setting and name not in chosen.values()
    }
    if "A" not in chosen:
        chosen["A"] = _dynamics(variables, free)
    faults = Faults()
    for role in ROLES[1:]:
        with faults.gathered():
            if wishes.get(role) is None:
                likely = {
                    n: p for n, p in free.items() if not _is_stray(variables, n, role, chosen)
                }
                if name := _partner(variables, likely, role, chosen["A"]):
                    chosen[role] = name
    faults.check()
    home, shape = Name.of(chosen["A"]).home, _shape(variables, chosen["A"])
    without_E = wishes.get("E") is None and "E" not in chosen
    if without_E and (mass := f"{home}M") in free and _shape(variables, mass) == shape:
        log.warning("%s is not used. If it is a mass matrix: %s", mass, _key("E", mass))
    return chosen


def _named(variables: Variables, role: str, wish: Any) -> str:
    wish = str(wish)
    forms = {wish.lower(), bare(wish).lower()}
    matches = [wish] if wish in variables else [n for n in variables if n.lower() in forms]
    if len(matches) != 1:
        hint = suggestion(wish, list(variables))
        raise InputError(f"plant.variables.{role}: there is no variable '{wish}'. {hint}")
    return matches[0]


def _dynamics(variables: Variables, free: Mapping[str, Name]) -> str:
    plain = [n for n, parts in free.items() if parts.role == "A" and parts.tag in PLAIN]
    # In a saved workspace, a number called a is no rival to a matrix called A.
    if len(plain) > 1:
        plain = [name for name in plain if _shape(variables, name) not in ((), (1, 1))] or plain
    if len(plain) == 1:
        return plain[0]
    if plain:
        raise _undecided(variables, "A", plain)
    for variable in variables.values():
        if variable.opaque:
            variable.load()
    if not free:
        raise InputError("It holds no matrices. Save A, B and C in it.")
    likely = {r: [name for name, parts in free.items() if parts.role == r] for r in "ABC"}
    keys = " ".join(_key(r, names[0] if len(names) == 1 else "…") for r, names in likely.items())
    lines = [f"\n  for {r}: {_described(variables, names)}" for r, names in likely.items() if names]
    if others := [name for name, parts in free.items() if parts.role not in likely]:
        lines.append(f"\n  {'others' if lines else 'for any'}: {_described(variables, others)}")
    raise InputError(
        f"No variable is called A. The candidates are{''.join(lines)}\nName them: {keys}"
    )


def _is_stray(variables: Variables, name: str, role: str, chosen: Mapping[str, str]) -> bool:
    """Whether it only shares a letter with the matrix, as d = 0:10 does beside A, B and C."""
    home = Name.of(chosen["A"]).home
    if role not in "DE" or name != home + role.lower() or chosen["A"][len(home)].islower():
        return False
    rows, columns = ("C", "B") if role == "D" else ("A", "A")
    if rows not in chosen or columns not in chosen:
        return False
    n, size = _size(variables, chosen["A"]) ** 0.5, _size(variables, name)
    return round(size * n**2) != _size(variables, chosen[rows]) * _size(variables, chosen[columns])


def _size(variables: Variables, name: str) -> int:
    return math.prod(_shape(variables, name) or ())


def _partner(variables: Variables, free: Mapping[str, Name], role: str, A: str) -> str | None:
    """The variable that goes with A: Bd with Ad, and model.C with model.A."""
    home, _, tag = Name.of(A)
    n = (_shape(variables, A) or (1,))[0]
    near = {name: p.tag for name, p in free.items() if (p.home, p.role) == (home, role)}
    same = [name for name in near if near[name] == tag]
    if len(same) > 1:
        same = [name for name in same if _shape(variables, name) not in ((), (1, 1))] or same
    if not same and role in "CD":  # Sampling changes neither, so two models may share them.
        same = [name for name in near if near[name] == ""]
    if role == "E" and tag == "d" and same:
        # In a discrete model, Ed is nearly always where the disturbances enter.
        if _shape(variables, same[0]) == (n, n):
            raise _undecided(variables, role, same)
        log.warning(
            "%s is not square, so it is no descriptor matrix, and it is not used. If it is where "
            "the disturbances enter: %s",
            *(same[0], _key("B", same[0])),
        )
        return None
    if role in "DE":
        rivals = [] if same else [name for name in near if near[name] == ""]
    else:
        models = {p.tag for p in free.values() if (p.home, p.role) == (home, "A")} - {tag}
        others = [name for name in near if name not in same and near[name] not in models]
        if not same and not others:  # The file may keep it outside A's struct.
            others = [name for name, p in free.items() if p == ("", role, "") and home]
        shapes = {name: _shape(variables, name) or () for name in others}
        rivals = [name for name, shape in shapes.items() if n in shape and len(shape) < 3]
    if rivals or len(same) > 1:
        raise _undecided(variables, role, same + rivals)
    return same[0] if same else None


def _undecided(variables: Variables, role: str, names: list[str]) -> InputError:
    without = "" if role == "A" else f", or go without: plant.variables.{role}=false"
    return InputError(
        f"The candidates for {role} are {_described(variables, names)}. "
        f"Name one, as in {_key(role, names[0])}{without}."
    )


def _key(role: str, name: str) -> str:
    key = f"plant.variables.{role}"
    return f"{key}={name}" if re.fullmatch(r"[\w.…-]+", name) else shlex.quote(f'{key}="{name}"')


def _shape(variables: Variables, name: str) -> tuple[int, ...] | None:
    try:
        value = variables[name].value
    except InputError:
        return None
    return tuple(value.shape) if hasattr(value, "shape") else () if np.isscalar(value) else None


def _described(variables: Variables, names: list[str]) -> str:
    def each() -> Iterable[str]:
        for name in names:
            shape = _shape(variables, name)
            yield f"{name} ({' × '.join(map(str, shape))})" if shape else name

    return listing(each(), total=len(names), most=12)
