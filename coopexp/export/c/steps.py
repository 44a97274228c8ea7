"""The record of the estimators, cut into the dense tables with which each takes its step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.errors import InputError
from coopexp.estimator.ports import Ports
from coopexp.estimator.record import Estimators
from coopexp.network.links import INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, blocks
from coopexp.parameters import EXPORT, PLANT

MAX_ESTIMATORS = 2_000
MAX_LINKS = 100_000
MAX_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Step:
    """One estimator. Its messages are links, in the order in which they travel.

    In `tables`, "A", "M" and "H" are the rate's columns for its own estimates, for those that
    arrive, and for the innovations that arrive. "S" gives the partial readings that leave. A table
    with no effect is left out.
    """

    slots: Array
    sensors: Array
    inputs: Array
    inbox: Array
    outbox: Array
    tables: dict[str, Array]


def steps_of(record: Estimators) -> list[Step]:
    """The step of each estimator."""
    network, ports = record.network, Ports.of(record)
    _require_small(network, ports)
    rate = record.A + record.K @ record.N
    return [_step(record, rate, ports, k) for k in range(network.partition.count)]


def _step(record: Estimators, rate: Sparse, ports: Ports, k: int) -> Step:
    def block(matrix: Sparse, rows: Array, cols: Array) -> Array:
        return blocks(matrix, rows[None], cols[None])[0]  # type: ignore[no-any-return]

    network = record.network
    x, y, u, kind = ports.slots[k], ports.sensors[k], ports.inputs[k], network.links.kind
    inbox, outbox = ports.received[k], ports.sent[k]
    inbox = inbox[np.argsort(kind[inbox], kind="stable")]
    x_op, u_op, y_op = network.plant.offsets
    tables = {
        "X0": x_op[network.partition.state[x]],
        "U0": u_op[u],
        "Y0": y_op[y],
        "A": block(rate, x, x),
        "B": block(record.Bu, x, u),
        "M": block(rate, x, record.slots + inbox[kind[inbox] < PARTIAL]),
        "H": block(rate, x, record.slots + inbox[kind[inbox] == INNOVATION]),
        "L": block(record.L, x, y),
        "C": block(record.C, y, x),
        "D": block(record.D, y, u),
        "S": block(record.send, outbox[kind[outbox] == PARTIAL], x),
    }
    if hold := record.hold:
        tables["HOLD"] = block(hold.integral, x, x)
        tables["BLIND"] = np.reshape([hold.blind(j) for j in y.tolist()], (-1, len(x), len(x)))
    kept = {name: table for name, table in tables.items() if table.any() or name in ("A", "HOLD")}
    return Step(x, y, u, inbox, outbox, kept | ({"S": tables["S"]} if tables["S"].size else {}))


def _require_small(network: Network, ports: Ports) -> None:
    n, p, q, m = (
        port.groups.sizes for port in (ports.slots, ports.sensors, ports.inputs, ports.received)
    )
    numbers = int(np.sum(n * (n + 2 * p + q + m) + p * q))
    holding = 0 if network.plant.period else int(np.sum(n * n * (1 + p)))
    remedy = f"Export it as state-space models, without {EXPORT.format('c')}."
    if numbers <= MAX_NUMBERS < numbers + holding:
        remedy = f"A discrete design needs fewer numbers: design with {PLANT.period}."
    for count, most, things in (
        (network.partition.count, MAX_ESTIMATORS, "estimators"),
        (len(network.links), MAX_LINKS, "links"),
        (numbers + holding, MAX_NUMBERS, "numbers in its tables"),
    ):
        if count > most:
            raise InputError(
                f"The export to C is limited to {most:,} {things}, and this design has "
                f"{count:,}. {remedy}"
            )
