"""The record of the estimators, cut into the dense tables with which each takes its step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.errors import InputError
from coopexp.estimator.ports import Ports
from coopexp.estimator.record import Estimators
from coopexp.network.links import COMMAND, CONTROL, COUPLING, FUSION, INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, blocks
from coopexp.parameters import EXPORT, PLANT

MAX_ESTIMATORS = 2_000
MAX_LINKS = 100_000
MAX_NUMBERS = 2_000_000


# An inbox begins with the numbers that stand for states and inputs, and ends with the innovations.
INBOX_ORDER = (COUPLING, FUSION, COMMAND, PARTIAL, CONTROL, INNOVATION)


@dataclass(frozen=True, eq=False)
class Step:
    """One estimator. Its messages are links, and `computed` are those of the outbox with a table.

    In `tables`, each of five maps has up to three: on the estimator's own estimates, on the
    estimates and commands in its inbox, and on its inputs. A table with no effect is left out.

        the rate                A       M       B        and H, L on the innovations
        the predicted readings  C       CM      D
        the computed messages   S       SM      SU
        the inbox's coasting    COAST   COASTM  COASTU
        the feedback            F       FM
    """

    slots: Array
    sensors: Array
    inputs: Array
    actuators: Array
    inbox: Array
    outbox: Array
    computed: Array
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
    inbox = inbox[np.argsort(np.argsort(INBOX_ORDER)[kind[inbox]], kind="stable")]

    def cells(*kinds: int) -> Array:
        return record.slots + inbox[np.isin(kind[inbox], kinds)]  # type: ignore[no-any-return]

    m, coasting = cells(COUPLING, FUSION, COMMAND), cells(COUPLING)
    forecasts = (COUPLING, FUSION) if record.delay else ()
    computed = outbox[np.isin(kind[outbox], (PARTIAL, CONTROL, *forecasts))]
    actuators, (x_op, u_op, y_op) = u[network.sites[u] == k], network.plant.offsets
    tables = {
        "X0": x_op[network.partition.state[x]],
        "U0": u_op[u],
        "Y0": y_op[y],
        "H": block(rate, x, cells(INNOVATION)),
        "L": block(record.L, x, y),
    }
    for names, rows, on_cells, on_inputs in (
        ("A M B", x, rate, record.Bu),
        ("C CM D", y, record.C, record.D),
        ("S SM SU", computed, record.send, record.feed),
        ("COAST COASTM COASTU", coasting, rate, record.Bu),
        ("F FM", actuators, record.F, None),
    ):
        sides = (on_cells, x), (on_cells, m), (on_inputs, u)
        for name, (matrix, cols) in zip(names.split(), sides, strict=False):
            if matrix is not None and (matrix.indptr[rows + 1] > matrix.indptr[rows]).any():
                tables[name] = block(matrix, rows, cols)
    tables.setdefault("A", np.zeros((len(x), len(x))))
    if hold := record.hold:
        tables["HOLD"] = block(hold.integral, x, x)
        tables["BLIND"] = np.reshape([hold.blind(j) for j in y.tolist()], (-1, len(x), len(x)))
    kept = {name: table for name, table in tables.items() if table.any() or name in ("A", "HOLD")}
    return Step(x, y, u, actuators, inbox, outbox, computed, kept)


def _require_small(network: Network, ports: Ports) -> None:
    n, p, q, m = (
        port.groups.sizes for port in (ports.slots, ports.sensors, ports.inputs, ports.received)
    )
    numbers = int(np.sum(n * (n + 2 * p + q + m) + p * q))
    if network.channel:  # Inboxes that coast, and forecasts.
        numbers += int(np.sum((p + m + ports.sent.groups.sizes) * (n + m + q)))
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
