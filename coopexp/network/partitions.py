"""Ways to partition a plant. Each is one option of the `partition` config group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coopexp.errors import InputError, listing, require_count
from coopexp.names import Lookup, named
from coopexp.network.partition import Partition
from coopexp.network.split import split
from coopexp.numerics.arrays import assemble, entries
from coopexp.parameters import PARTITION
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import Subsystems, best_holder

MAX_SLOTS = 20_000_000


def measured(plant: Plant, estimators: int | None = None, size: int | None = None) -> Partition:
    """Each estimator holds its subsystem's states and those that its sensors read.

    A plant without subsystems, or any plant if `estimators` or `size` is given, is split
    as by `auto`.
    """
    return _around(plant, _parts(plant, estimators, size))


def own(plant: Plant, estimators: int | None = None, size: int | None = None) -> Partition:
    """Every state is held once. A sensor may read others' states, through partial links.

    The estimators are the plant's subsystems, or else those of `auto`.
    """
    parts = _parts(plant, estimators, size)
    holds = assemble(parts.of_state, np.arange(plant.n), 1.0, (len(parts.names), plant.n))
    return Partition.from_holdings(plant, parts.names, holds, parts.of_sensor, parts.of_state, True)


def auto(plant: Plant, estimators: int | None = None, size: int | None = None) -> Partition:
    """Split the graph of A into `estimators` parts, or into parts of about `size` states."""
    return _around(plant, split(plant, estimators, size))


def overlap(
    plant: Plant, depth: int = 1, estimators: int | None = None, size: int | None = None
) -> Partition:
    """As `measured`, and each estimator also holds its neighbours, `depth` steps out.

    A neighbour is a subsystem with a state that drives the estimator. Where the plant is split
    automatically, it is that state alone.
    """
    require_count(PARTITION.depth, depth, least=0)
    parts = _parts(plant, estimators, size)
    return widened(_around(plant, parts), depth, whole=parts is plant.subsystems)


def widened(partition: Partition, depth: int, whole: bool) -> Partition:
    """Let each estimator hold the states that drive it, or all that their owners own."""
    home = partition.home
    owned = assemble(home, np.arange(len(home)), 1.0, partition.holds.shape)
    for _ in range(depth):
        k, x = partition.drivers()
        if not k.size:
            break
        if whole:
            k, x, _values = entries(assemble(k, home[x], 1.0, (partition.count,) * 2) @ owned)
        _check_size(partition.size + len(k), f"Lower {PARTITION.depth}.")
        partition = partition.holding(k, x)
    return partition


def full(plant: Plant, estimators: int | None = None, size: int | None = None) -> Partition:
    """Every estimator holds every state: the classical full-order distributed estimator."""
    base = measured(plant, estimators, size)
    _check_size(base.count * plant.n, f"Use {PARTITION('measured')} or {PARTITION('overlap')}.")
    return base.holding(np.arange(base.count)[:, None], np.arange(plant.n))


def single(plant: Plant) -> Partition:
    """One estimator with every state and every sensor."""
    zeros = np.zeros(plant.n, dtype=int), np.zeros(len(plant.sensors), dtype=int)
    return _around(plant, Subsystems(("central",), *zeros))


def explicit(
    plant: Plant,
    holds: Mapping[Any, Sequence[Any]] | Sequence[Sequence[Any]],
    sensors: Mapping[Any, Sequence[Any]] | Sequence[Sequence[Any]] | None = None,
    owners: Mapping[Any, Any] | None = None,
) -> Partition:
    """Estimators as listed.

    `holds` and `sensors` give each estimator's states and sensors, as a list of lists or by
    estimator name; `owners` maps states to estimators. A sensor or state not listed there goes
    to the estimator named like its subsystem, or else to the first that can take it.
    """
    holds = _by_name(holds)
    if not holds:
        raise InputError(f"{PARTITION.holds} is empty. List the states of each estimator.")
    names = named(holds, len(holds), "", "estimator")
    states, estimators = Lookup(plant.states, "state"), Lookup(names, "estimator", by_index=False)
    held = [states.all(items, PARTITION.holds.at(name)) for name, items in holds.items()]
    rows = np.repeat(np.arange(len(names)), [len(items) for items in held])
    matrix = assemble(rows, np.concatenate(held), 1.0, (len(names), plant.n)).sign()

    home, reader = np.full(plant.n, -1), np.full(len(plant.sensors), -1)
    if parts := plant.subsystems:
        namesake = np.array([estimators.position.get(name, -1) for name in parts.names])
        home, reader = namesake[parts.of_state], namesake[parts.of_sensor]
    reader = np.where(reader < 0, best_holder(plant.C, matrix), reader)
    find_sensor, listed = Lookup(plant.sensors, "sensor"), np.zeros(len(reader), dtype=bool)
    for name, items in _by_name(sensors or {}).items():
        given = find_sensor.all(items, PARTITION.sensors.at(name))
        if listed[given].any():
            twice = listing(plant.sensors[i] for i in given[listed[given]])
            raise InputError(
                f"{PARTITION.sensors} lists {twice} twice. Give each to one estimator."
            )
        reader[given], listed[given] = estimators.one(name, PARTITION.sensors), True
    for state, name in (owners or {}).items():
        x, k = states.one(state, PARTITION.owners), estimators.one(name, PARTITION.owners)
        if not matrix[k, x]:
            raise InputError(
                f"{PARTITION.owners}: estimator {name} does not hold {plant.states[x]}, "
                f"so it cannot own it. Add the state in {PARTITION.holds}."
            )
        home[x] = k
    return Partition.from_holdings(plant, names, matrix, reader, home)


def _parts(plant: Plant, estimators: int | None, size: int | None) -> Subsystems:
    natural = plant.subsystems if estimators is None and size is None else None
    return natural or split(plant, estimators, size)


def _around(plant: Plant, parts: Subsystems) -> Partition:
    sensor, state, _ = entries(plant.C)
    k, x = np.r_[parts.of_state, parts.of_sensor[sensor]], np.r_[np.arange(plant.n), state]
    holds = assemble(k, x, 1.0, (len(parts.names), plant.n))
    return Partition.from_holdings(plant, parts.names, holds, parts.of_sensor, parts.of_state)


def _by_name(lists: Mapping[Any, Any] | Sequence[Any]) -> dict[str, Any]:
    pairs = lists.items() if isinstance(lists, Mapping) else enumerate(lists, start=1)
    return {str(name): items for name, items in pairs}


def _check_size(slots: int, remedy: str) -> None:
    if slots > MAX_SLOTS:
        raise InputError(
            f"The estimators would hold {slots:,} states in all; the limit is {MAX_SLOTS:,}. "
            + remedy
        )
