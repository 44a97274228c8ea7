"""The swing dynamics of a power grid."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np

from coopexp.errors import InputError, listing, require_positive
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal
from coopexp.parameters import PLANT
from coopexp.plants.files import matpower
from coopexp.plants.generators import bodies
from coopexp.plants.plant import Plant
from coopexp.plants.sources import reading

log = logging.getLogger(__name__)

ISOLATED = 4  # A type of bus.


def grid(
    path: str | Path,
    *,
    measured: Any = None,
    inertia: float = 1.0,
    damping: float = 0.5,
    force: float = 1.0,
    noise: Any = 1.0,
) -> Plant:
    """One body for each bus of a MATPOWER case, and a spring 1/x for each branch in service.

        inertia θ̈ᵢ = −Σⱼ (θᵢ − θⱼ) / xᵢⱼ − damping θ̇ᵢ + force vᵢ

    `path` is a .m or .mat case, or the name of one in the `matpower` package. `measured` lists
    the numbers of the buses whose angle is measured; by default all are.
    """
    require_positive(PLANT.inertia, inertia)
    with reading(path) as file:
        table, branches = matpower.read(file)
        buses, branches = _in_service(table, branches)
        stiffness = _laplacian(branches, buses)
        read = _measured(measured, buses)
    return bodies(
        stiffness,
        inertia,
        damping,
        force,
        noise,
        readings=assemble(np.arange(len(read)), read, 1.0, (len(read), len(buses))),
        labels=buses,
        letters=("angle", "speed"),
    )


def _in_service(table: Array, branches: Array) -> tuple[list[str], Array]:
    """As in MATPOWER, an isolated bus is left out, and its branches are out of service."""
    names, isolated = np.array(_bus_names(table[:, 0])), table[:, 1] == ISOLATED
    if isolated.all():
        raise InputError("Every bus is isolated (of type 4). Correct the bus table.")
    if isolated.any():
        log.warning(
            "Isolated buses (of type 4) are left out, with their branches: %s.",
            listing(names[isolated]),
        )
        branches[np.isin(branches[:, :2], table[isolated, 0]).any(axis=1), 3] = 0
    return names[~isolated].tolist(), branches


def _bus_names(numbers: Array) -> tuple[str, ...]:
    if not len(numbers):
        raise InputError("Its bus table is empty. Name a whole MATPOWER case.")
    for row, number in enumerate(numbers, 1):
        if not number.is_integer():
            raise InputError(f"Row {row} of the bus table has the number {number}. Use whole ones.")
    return named(map(int, numbers), len(numbers), "", "bus")


def _laplacian(branches: Array, buses: list[str]) -> Sparse:
    position = {float(name): k for k, name in enumerate(buses)}
    ends, springs = [], []
    for row, (start, end, x, status) in enumerate(branches, 1):
        if status == 0:
            continue
        where = f"Row {row} of the branch table, from bus {start:.0f} to {end:.0f},"
        if start not in position or end not in position:
            raise InputError(f"{where} names a bus that is not in the bus table. Correct it.")
        if x == 0 or not np.isfinite([x, status]).all():
            raise InputError(
                f"{where} has reactance {x:g} and status {status:g}, so no spring 1/x. "
                f"Give it a reactance, or merge its buses."
            )
        ends.append((position[start], position[end]))
        springs.append(1 / x)
    if negative := sum(spring < 0 for spring in springs):
        log.warning(
            "Branches with a negative reactance: %d. Their springs are negative too, which can "
            "make the plant unstable.",
            negative,
        )
    rows = np.arange(len(ends))[:, None]
    incidence = assemble(rows, np.reshape(ends, (-1, 2)), [1, -1], (len(ends), len(buses)))
    return incidence.T @ diagonal(np.array(springs)) @ incidence


def _measured(measured: Any, buses: list[str]) -> Array:
    if measured is None or (isinstance(measured, str) and measured == "all"):
        return np.arange(len(buses))
    read = Lookup(buses, "bus", by_index=False).all(measured, PLANT.measured)
    if not 0 < len(read) == len(set(read)):
        raise InputError(f"{PLANT.measured} must list at least one bus, and each only once.")
    return read
