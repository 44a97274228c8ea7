"""What a user asks of a controller, checked: its actuators, weights and limits."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import Faults, InputError, is_number, listing, require_positive, suggestion
from coopexp.estimator.feedback import Feedback, biases, input_biases
from coopexp.names import Lookup
from coopexp.network.network import Network
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, balancing, diagonal
from coopexp.parameters import CONTROL, PLANT, Setting
from coopexp.plants.plant import Plant

log = logging.getLogger(__name__)

KINDS = ("output", "state")


def requested(
    plant: Plant, feedback: str, state_weight: Any, input_weight: Any, limits: Any
) -> Feedback:
    """The law with these weights and limits, before it has gains."""
    names = tuple(plant.inputs if plant.actuators is None else plant.actuators)
    if not plant.inputs:
        raise InputError(
            f"The plant has no actuator. Give the matrix of its inputs as {PLANT.Bu}, or "
            f"{PLANT.Bu('B')} if they enter where the disturbances do."
        )
    if not names:
        raise InputError(
            f"The plant has no actuator: {PLANT.actuators} is empty. Choose from "
            f"{listing(plant.inputs)}."
        )
    faults, q, moving = Faults(), len(plant.inputs), ~biases(plant)
    acting = Lookup(plant.inputs, "input").all(names, PLANT.actuators)
    Q, R, bounds = np.zeros(plant.n), np.zeros(q), np.tile([-np.inf, np.inf], (q, 1))
    if feedback not in KINDS:
        hint = suggestion(str(feedback), KINDS)
        faults.append(f"{CONTROL.feedback} cannot be {feedback!r}. {hint}")
    with faults.gathered():
        if _is_list(state_weight) and len(state_weight) == plant.n:  # With the biases'.
            state_weight = [w for w, moves in zip(state_weight, moving, strict=True) if moves]
        states = tuple(np.array(plant.states)[moving].tolist())
        Q[moving] = _weights(state_weight, states, "state", CONTROL.state_weight)
        if not Q.any():
            raise InputError(
                f"{CONTROL.state_weight} is zero everywhere. Give some state a positive weight."
            )
    with faults.gathered():
        R[acting] = _weights(input_weight, names, "actuator", CONTROL.input_weight)
    with faults.gathered():
        bounds[acting] = _limits(limits, names, plant.offsets[1][acting])
    faults.check()
    return Feedback(sp.csr_array((q, plant.n)), Q, R, bounds, feedback == "state")


def sites(part: Partition, law: Feedback) -> Array:
    """The estimator of each actuator, and −1 for a known input.

    Unless the plant says otherwise, it owns the state that is driven hardest, in balanced units.
    """
    plant, parts = part.plant, part.plant.subsystems
    push = abs(plant.Bu.toarray()) / balancing(plant.time.drift(plant.A).toarray())[:, None]
    found = np.where(law.R > 0, part.home[push.argmax(axis=0)], -1)
    for name, place in (plant.actuators or {}).items():
        j, key = plant.inputs.index(name), PLANT.actuators.at(name)
        if (
            parts
            and place in parts.names
            and (own := parts.of_state == parts.names.index(place)).any()
        ):
            found[j] = np.bincount(part.home[own]).argmax()
        elif place is not None:
            found[j] = Lookup(part.names, "subsystem", by_index=False).one(place, key)
    return found


def fully_measured(network: Network) -> Network:
    """With a sensor for each state, of the same name and at its owner, in place of the plant's."""
    plant, part = network.plant, network.partition
    if plant.schedule:
        log.warning(
            f"Under {CONTROL.feedback('state')} every state is known at every sample, so "
            f"{PLANT.every} and {PLANT.dropout} are not used."
        )
    kept = {*plant.states, *plant.inputs}
    plant = replace(
        plant,
        C=diagonal(np.ones(plant.n)),
        D=None,
        Dv=None,
        noise=np.ones(plant.n),
        sensors=plant.states,
        schedule=None,
        subsystems=plant.subsystems
        and replace(plant.subsystems, of_sensor=plant.subsystems.of_state),
        operating_point={k: x for k, x in plant.operating_point.items() if k in kept},
    )
    return Network.with_required(replace(part, plant=plant, reader=part.home), network.edges[:0])


def note_exceptions(plant: Plant, law: Feedback) -> None:
    """Say what the closed loop's figures do not cover."""
    if (loads := input_biases(plant).T @ (law.R == 0) != 0).any():
        log.warning(
            f"{listing(np.array(plant.states)[loads])}: a load that enters through no actuator is "
            f"estimated, but not cancelled, and leaves an offset. The closed loop's figures are "
            f"for a load of 0."
        )
    if np.isfinite(law.limits).any():
        log.warning(
            f"The closed loop's certificate holds only while no command reaches {CONTROL.limits}."
        )


def _weights(given: Any, names: tuple[str, ...], kind: str, key: Setting) -> Array:
    """From one number, a list, or numbers by name, where `*` stands for the others."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if _is_list(given):
        if any(map(_is_list, given)):
            raise InputError(f"{key} takes one number for each {kind}: give the diagonal alone.")
        if len(given) != len(names):
            raise InputError(f"{key} has {len(given)} entries, but there are {len(names)} {kind}s.")
        given = dict(zip(names, given, strict=True))
    given = dict(given) if isinstance(given, Mapping) else {"*": given}
    for name, value in given.items():
        require_positive(key if name == "*" else key.at(name), value, or_zero=kind == "state")
    weights = np.full(len(names), float(given.pop("*", 1.0)))
    weights[Lookup(names, kind).all(given, key)] = list(given.values())
    return weights


def _limits(given: Any, names: tuple[str, ...], rest: Array) -> Array:
    """From one pair for all, or pairs by name. None, as an end, is no limit."""
    bounds = np.tile([-np.inf, np.inf], (len(names), 1))
    if given is None:
        return bounds
    if not isinstance(given, Mapping):
        each = _is_list(given) and len(given) == len(names) and all(map(_is_list, given))
        given = dict(zip(names, given if each else [given] * len(names), strict=True))
    where = Lookup(names, "actuator").all(given, CONTROL.limits)
    for j, pair in zip(where, given.values(), strict=True):
        key = CONTROL.limits.at(names[j])
        paired = _is_list(pair) and len(pair) == 2 and not any(map(_is_list, pair))
        if not (paired and all(is_number(x) or x in (None, -np.inf, np.inf) for x in pair)):
            raise InputError(f"{key} must be [low, high], as in [-1, 1], not {pair!r}.")
        low, high = bounds[j] = [
            y if x is None else x for x, y in zip(pair, bounds[j], strict=True)
        ]
        if not low < high:
            raise InputError(f"{key} must have its low end first, and below the high: {pair!r}.")
        if not low <= rest[j] <= high:
            raise InputError(
                f"{key} is [{low:g}, {high:g}], which excludes the operating point, where "
                f"{names[j]} is {rest[j]:g}. Limits are absolute values: widen them, or correct "
                f"{PLANT.operating_point}."
            )
    return bounds


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
