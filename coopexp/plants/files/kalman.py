"""Which of a file's variables are a Kalman filter's G, Q and R, with N and H for correlation.

    ẋ = A x + B u + G w      y = C x + D u + H w + v      Q = E wwᵀ, R = E vvᵀ, N = E wvᵀ

A model in innovation form has K in their place, and its NoiseVariance as R.

Other things bear these names too, above all a regulator's weights, so shapes have a say.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from coopexp.errors import InputError, listing
from coopexp.notices import silenced
from coopexp.parameters import PLANT
from coopexp.plants.files.candidates import Name, override, shape_of, size_of, undecided
from coopexp.tables.variables import Variables

log = logging.getLogger(__name__)

ROLES = ("G", "Q", "R", "N", "H", "K")
OF_NOISE = ("n", "N", "w", "v", "e", "k", "kf", "est", "obs")  # Qn, where Q is the regulator's.


def transitions(names: Collection[str]) -> list[str]:
    """The variables F that have an H, and a Q or R, beside them, as in filterpy."""
    homes = [name[:-1] for name in names if name.rpartition(".")[2] == "F"]
    return [f"{h}F" for h in homes if f"{h}H" in names and (f"{h}Q" in names or f"{h}R" in names)]


def completed(
    variables: Variables, asked: Mapping[str, Any], chosen: Mapping[str, str]
) -> dict[str, str]:
    """The chosen variables, and those that describe the noise."""
    if form := _innovation_form(variables, asked, chosen):
        return {**chosen, **form}
    guess = _by_name(variables, [role for role in "GQRNH" if asked.get(role) is None], chosen)
    found = {**chosen, **guess}
    n = (shape_of(variables, chosen["A"]) or (1,))[0] or 1

    def size(role: str) -> int:
        return size_of(variables, found[role]) if role in found else 0

    def plain(role: str) -> bool:
        return role in guess and guess[role].endswith(role)

    filtering = bool(found.keys() & {"Q", "R"})
    if filtering and "H" in guess and "C" not in found and asked.get("C") is None:
        found["C"] = found.pop("H")
    if "G" in guess and size("G") == 1 < n:  # A gain, or a conductance.
        del found["G"]
    p, m = size("C") // n, (size("Bu") or size("B")) // n
    weights = plain("Q") and plain("R") and "G" not in found and not chosen["A"].endswith("F")
    if weights and size("R") == m * m != p * p:
        Q, R = found.pop("Q"), found.pop("R")
        log.warning(
            "%s has a row for each input, not for each sensor, so %s and %s are taken for a "
            "regulator's weights, and are not used. If they are covariances: %s %s",
            *(R, Q, R, override("Q", Q), override("R", R)),
        )
    elif plain("R") and "Q" not in found and size("R") not in (1, p, p * p):
        del found["R"]  # In benchmarks of model reduction, it is the factor of a Gramian.

    if not found.keys() & {"Q", "R"}:
        if "G" in found and "Bu" in found and "B" not in found:
            return {**chosen, "G": found["G"]}
        if plain("G") and n in (shape_of(variables, G := guess["G"]) or ()):
            log.warning("%s is not used. If the disturbances enter there: %s", G, override("G", G))
        return dict(chosen)
    of_Q = shape_of(variables, found["Q"]) if "Q" in found else None
    k = size("G") // n or max(of_Q or (1,))
    # One variance, or none, stands for each of B's columns.
    counts = {k} if "G" in found or k > 1 else {k, size("B") // n or n}
    for role in (role for role in "NH" if role in guess and role in found):
        given = shape_of(variables, found[role])
        shapes = [(k, p) if role == "N" else (p, k) for k in counts]
        flat = given is not None and len(given) < 2 and size(role) in map(math.prod, shapes)
        if not (flat or given in shapes):
            if size(role) > 1 and p in (given or ()):
                log.warning("%s is not used: its size does not fit the noise.", found[role])
            del found[role]
    return found


def _innovation_form(
    variables: Variables, asked: Mapping[str, Any], chosen: Mapping[str, str]
) -> dict[str, str]:
    """K and the innovations' covariance. A K alone may be a regulator's, so it must be named."""
    home = Name.of(chosen["A"]).home
    variance = [name for name in variables if name.lower() == f"{home}NoiseVariance".lower()]
    if "K" in chosen:
        K = chosen["K"]
        variance += [name for name in variables if name == f"{home}R"]
    elif variance and asked.get("K") is None and f"{home}K" in variables:
        K = f"{home}K"
    else:
        return {}
    return {"K": K} | ({"R": variance[0]} if variance and asked.get("R") is None else {})


def _by_name(variables: Variables, roles: list[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """For each role its variable, beside A or else outside A's struct: Qn, or Qd for Ad, or Q."""
    home, _, tag = Name.of(chosen["A"])
    free = {name for name, v in variables.items() if not v.setting} - set(chosen.values())
    found: dict[str, str] = {}

    def look(role: str, suffixes: Collection[str]) -> None:
        for place in home, "":
            names = sorted(free & {place + role + j + s for j in ("", "_") for s in suffixes})
            if len(names) > 1 and role not in found:
                raise undecided(variables, role, names)
            if names and shape_of(variables, names[0]) != (0, 0):
                found.setdefault(role, names[0])

    for role in roles:
        look(role, OF_NOISE if role in "QR" else OF_NOISE[:3])
    # Where Qn has a Q beside it, a plain R goes with that Q.
    regulator = any(role in found and home + role in free for role in "QR")
    for role in roles:
        if not regulator or role in "GH":
            look(role, [tag])
            look(role, [""])
    return found


def notice_unused(
    variables: Variables, asked: Mapping[str, Any], chosen: Mapping[str, str]
) -> None:
    """Say so if the file seems to describe its noise."""
    found: dict[str, str] = {}
    with suppress(InputError), silenced():
        found = completed(variables, asked, chosen)
    if unused := [found[role] for role in "GKQR" if role in found]:
        log.warning(
            "The file has %s, which %s takes as a Kalman filter's model of "
            "the noise. Without it, the disturbances enter through B, and no covariance is used.",
            listing(unused),
            PLANT.covariances(True),
        )
