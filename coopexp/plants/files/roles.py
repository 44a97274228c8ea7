"""Which of a file's variables are A, B, Bu, C, D, Dv and E. Between two, nothing is guessed."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from coopexp.errors import Faults, InputError, suggestion
from coopexp.parameters import PLANT
from coopexp.plants.files import kalman
from coopexp.plants.files.candidates import (
    Name,
    described,
    override,
    proposal,
    shape_of,
    size_of,
    undecided,
)
from coopexp.plants.files.formats import bare
from coopexp.tables.variables import Variables

log = logging.getLogger(__name__)

ROLES = ("A", "B", "C", "D", "E", "Bu", "Dv", *kalman.ROLES)
PLAIN = ("", "c", "d")  # Ac is A in continuous time, and Ad in discrete time.


def assign(
    variables: Variables, asked: Mapping[str, Any], covariances: bool = False
) -> dict[str, str]:
    """The variable of each matrix that the file has, with G, Q and R if `covariances`.

    What is asked for is a variable's name, None to look for one, or False to go without.
    """
    for role in asked.keys() - set(ROLES):
        raise InputError(f"There is no key {PLANT.variables.at(role)}. {suggestion(role, ROLES)}")
    named = {role: choice for role, choice in asked.items() if choice not in (None, False)}
    covariances |= not named.keys().isdisjoint(kalman.ROLES)
    if Bu_is_B := named.get("Bu") == "B" and "B" not in variables:  # Whatever B is called.
        del named["Bu"]
    chosen = {role: _named(variables, role, choice) for role, choice in named.items()}
    free = {
        name: Name.of(name)
        for name, variable in variables.items()
        if not variable.setting and name not in (v for r, v in chosen.items() if r != "Bu")
    }
    if "A" not in chosen:
        chosen["A"] = _dynamics(variables, free, covariances)
    home, _, tag = Name.of(chosen["A"])
    if asked.get("Dv") is None and f"{home}Dv" in free:
        chosen["Dv"] = f"{home}Dv"
        if not any(variable.setting for variable in variables.values()):  # Another's notation.
            log.warning(
                "%sDv is taken as what the disturbances put into the readings. If it is not: %s",
                *(home, override("Dv", False)),
            )
    if "Bu" in chosen and free.get(chosen["Bu"]) != (home, "B", tag):  # Else it is B as well.
        free.pop(chosen["Bu"], None)
    elif asked.get("Bu") is False:
        free = {name: parts for name, parts in free.items() if parts[1:] != ("B", "u")}
    elif asked.get("Bu") is None and asked.get("B") is not False:
        beside_B = "B" in chosen or (home, "B", tag) in free.values()
        if beside_B or (covariances and f"{home}G" in free):
            chosen |= _known_inputs(variables, free, chosen["A"])
            free.pop(chosen.get("Bu", ""), None)

    faults = Faults()
    for role in (role for role in "BCDE" if asked.get(role) is None):
        with faults.gathered():
            if name := _partner(variables, free, role, chosen):
                chosen[role] = name
    faults.check()
    if Bu_is_B:
        chosen["Bu"] = chosen.get("B") or _named(variables, "Bu", "B")
    square = shape_of(variables, chosen["A"])
    without_E = asked.get("E") is None and "E" not in chosen
    if without_E and (mass := f"{home}M") in free and shape_of(variables, mass) == square:
        log.warning("%s is not used. If it is a mass matrix: %s", mass, override("E", mass))
    if covariances:
        chosen = kalman.completed(variables, asked, chosen)
    else:
        kalman.notice_unused(variables, asked, chosen)
    # Without known inputs, a D that is not zero is refused anyway.
    doubtful = asked.get("D") is None and chosen.get("D") == f"{home}d" and chosen["A"][-1] == "A"
    if doubtful and chosen.keys() & {"Bu", "G", "Q"}:
        log.warning("%sd is taken as D. If it is something else: %s", home, override("D", False))
    return chosen


def _named(variables: Variables, role: str, choice: Any) -> str:
    choice = str(choice)
    forms = {choice.lower(), bare(choice).lower()}
    matches = [choice] if choice in variables else [n for n in variables if n.lower() in forms]
    if len(matches) != 1:
        hint = suggestion(choice, list(variables))
        raise InputError(f"{PLANT.variables.at(role)}: there is no variable '{choice}'. {hint}")
    return matches[0]


def _dynamics(variables: Variables, free: Mapping[str, Name], covariances: bool) -> str:
    plain = [n for n, parts in free.items() if parts.role == "A" and parts.tag in PLAIN]
    filters = kalman.transitions(free)
    if covariances and not any(name.endswith("A") for name in plain):
        plain += filters
    # In a saved workspace, a number called a is no rival to a matrix called A.
    if len(plain) > 1:
        plain = [name for name in plain if shape_of(variables, name) not in ((), (1, 1))] or plain
    if len(plain) == 1:
        return plain[0]
    if plain:
        raise undecided(variables, "A", plain)
    for variable in variables.values():
        if variable.opaque:
            variable.load()
    if not free:
        raise InputError("It holds no matrices. Save A, B and C in it.")
    likely = {r: [name for name, parts in free.items() if parts.role == r] for r in "ABC"}
    keys = " ".join(proposal(role, names) for role, names in likely.items())
    lines = [f"\n  for {r}: {described(variables, names)}" for r, names in likely.items() if names]
    if others := [name for name, parts in free.items() if parts.role not in likely]:
        lines.append(f"\n  {'others' if lines else 'for any'}: {described(variables, others)}")
    raise InputError(
        f"No variable is called A. The candidates are{''.join(lines)}\nName them: {keys}"
        + f"\nOr read F, H, Q and R as a Kalman filter's: {PLANT.covariances(True)}" * bool(filters)
    )


def _known_inputs(variables: Variables, free: Mapping[str, Name], A: str) -> dict[str, str]:
    home, _, tag = Name.of(A)
    found = [name for name, parts in free.items() if parts == (home, "B", "u")]
    found = [name for name in found if "Bu" in name or "B_u" in name] or found
    if len(found) > 1:
        raise undecided(variables, "Bu", found)
    # Beside both A and Ad, it is surely not Ad's.
    if (
        found
        and tag
        and any(p[:2] == (home, "A") and p.tag in PLAIN for p in free.values() if p.tag != tag)
    ):
        return {}
    n = (shape_of(variables, A) or (1,))[0]
    if found and n not in (shape_of(variables, found[0]) or (1,)):
        if shape_of(variables, found[0]) is None:
            variables[found[0]].load()  # A matrix that cannot be read says why.
        log.warning("%s is not used: as the known inputs' matrix it needs %d rows.", found[0], n)
        return {}
    return {"Bu": found[0]} if found else {}


def _partner(
    variables: Variables, free: Mapping[str, Name], role: str, chosen: Mapping[str, str]
) -> str | None:
    """The variable that goes with A: Bd with Ad, and model.C with model.A."""
    home, _, tag = Name.of(chosen["A"])
    n = (shape_of(variables, chosen["A"]) or (1,))[0]
    near = {name: p.tag for name, p in free.items() if (p.home, p.role) == (home, role)}
    if _is_stray(variables, lower := home + role.lower(), role, chosen):
        near.pop(lower, None)
    same = [name for name in near if near[name] == tag]
    if len(same) > 1:
        same = [name for name in same if shape_of(variables, name) not in ((), (1, 1))] or same
    if not same and role in "CD":  # Sampling changes neither, so two models may share them.
        same = [name for name in near if near[name] == ""]
    if role == "D" and "Bu" in chosen:  # Du goes with Bu.
        same += [name for name in near if near[name] == Name.of(chosen["Bu"]).tag not in ("", tag)]
    if role == "E" and tag == "d" and same:
        # In a discrete model, Ed is nearly always where the disturbances enter.
        if shape_of(variables, same[0]) == (n, n):
            raise undecided(variables, role, same)
        known = [override("Bu", chosen["B"])] if "B" in chosen and "Bu" not in chosen else []
        log.warning(
            "%s is not square, so it is no descriptor matrix, and it is not used. If it is where "
            "the disturbances enter: %s",
            *(same[0], " ".join([override("B", same[0]), *known])),
        )
        return None
    if role in "DE":
        rivals = [] if same else [name for name in near if near[name] == ""]
    else:
        models = {p.tag for p in free.values() if (p.home, p.role) == (home, "A")} - {tag}
        others = [name for name in near if name not in same and near[name] not in models]
        if not same and not others:  # The file may keep it outside A's struct.
            others = [name for name, p in free.items() if p == ("", role, "") and home]
        shapes = {name: shape_of(variables, name) or () for name in others}
        rivals = [name for name, shape in shapes.items() if n in shape and len(shape) < 3]
    if rivals or len(same) > 1:
        raise undecided(variables, role, same + rivals)
    return same[0] if same else None


def _is_stray(variables: Variables, name: str, role: str, chosen: Mapping[str, str]) -> bool:
    """Whether it only shares a letter with the matrix, as d = 0:10 does beside A, B and C."""
    if role not in "DE" or name not in variables or chosen["A"][len(name) - 1].islower():
        return False
    rows, columns = ("C", "Bu" if "Bu" in chosen else "B") if role == "D" else ("A", "A")
    if rows not in chosen or columns not in chosen:
        return False
    # D has as many entries as C times B, over A.
    sizes = [size_of(variables, x) for x in (name, chosen["A"], chosen[rows], chosen[columns])]
    return sizes[0] * sizes[1] != sizes[2] * sizes[3]
