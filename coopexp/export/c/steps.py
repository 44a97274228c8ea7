"""The numbers with which each estimator takes one step.

    e = y − C x − D u − parts m
    rate = A x + Bu u + M m
    x⁺ = x + rate + L e                                             a discrete design
    x⁺ = x + hold (rate + L e) + Σ_missing coast_j rate             a continuous one

A step adds to x, so for a discrete design A is the drift, whose digits survive fast sampling.
`hold` makes the step exact for held y, u and m. A missing sensor j has e_j = 0, which alone would
hold the estimate to its predicted reading. With coast_j it reads, throughout the period, what the
model predicts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from coopexp.analysis.design import Design
from coopexp.analysis.realisation import InnovationForm
from coopexp.errors import InputError
from coopexp.export.ports import Ports
from coopexp.network.links import INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, blocks, tidy
from coopexp.numerics.exponential import flow_and_hold

MAX_ESTIMATORS = 2_000
MAX_LINKS = 100_000
MAX_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Step:
    """One estimator. Its messages are links, in the order in which they travel.

    In `tables`, M is split into "M" for the estimates and "H" for the innovations that arrive,
    and "S" gives the partial readings that leave. A table with no effect is left out.
    """

    slots: Array
    sensors: Array
    inputs: Array
    inbox: Array
    outbox: Array
    tables: dict[str, Array]


def stepping_form(design: Design) -> InnovationForm:
    """The estimators, with the drift as their A."""
    form = InnovationForm.of(design)
    return replace(form, A=tidy(design.network.plant.time.drift(form.A)))


def steps_of(network: Network, form: InnovationForm, period: float) -> list[Step]:
    """The step of each estimator."""
    ports = Ports.of(network, form.signal)
    _require_small(network, ports)
    return [_step(network, form, ports, k, period) for k in range(network.partition.count)]


def _step(network: Network, form: InnovationForm, ports: Ports, k: int, period: float) -> Step:
    def block(matrix: Sparse, rows: Array, cols: Array) -> Array:
        return blocks(matrix, rows[None], cols[None])[0]  # type: ignore[no-any-return]

    x, y, u, kind = ports.slots[k], ports.sensors[k], ports.inputs[k], network.links.kind
    inbox, outbox = ports.received[k], ports.sent[k]
    inbox = inbox[np.argsort(kind[inbox], kind="stable")]
    x_op, u_op, y_op = network.plant.offsets
    tables = {
        "X0": x_op[network.partition.state[x]],
        "U0": u_op[u],
        "Y0": y_op[y],
        "A": block(form.A, x, x),
        "B": block(form.Bu, x, u),
        "M": block(form.M, x, inbox[kind[inbox] < PARTIAL]),
        "H": block(form.M, x, inbox[kind[inbox] == INNOVATION]),
        "L": block(form.L, x, y),
        "C": block(form.C, y, x),
        "D": block(form.D, y, u),
        "S": block(form.send, outbox[kind[outbox] == PARTIAL], x),
    }
    if not network.plant.period:
        tables |= _held(tables["A"], tables["L"], tables["C"], period)
    kept = {name: table for name, table in tables.items() if table.any() or name in ("A", "HOLD")}
    return Step(x, y, u, inbox, outbox, kept | ({"S": tables["S"]} if tables["S"].size else {}))


def _held(A: Array, L: Array, C: Array, period: float) -> dict[str, Array]:
    """With F = A − L C: ∫ e^{F(T−s)} ds, and for each sensor ∫ e^{F(T−s)} L_j C_j ∫₀ˢ e^{Ar}."""
    n, F = len(A), A - L @ C
    I, O = np.eye(n), np.zeros((n, n))
    with np.errstate(all="ignore"):
        hold = flow_and_hold(F, period)[1]
        coast = [
            la.expm(period * np.block([[F, np.outer(gain, row), O], [O, A, I], [O, O, O]]))[:n, -n:]
            for gain, row in zip(L.T, C, strict=True)
        ]
    if not np.isfinite([hold, *coast]).all():
        raise InputError(f"The estimators overflow within a period of {period:g}. Shorten it.")
    return {"HOLD": hold, "COAST": np.reshape(coast, (-1, n, n))}


def _require_small(network: Network, ports: Ports) -> None:
    n, p, q, m = (
        port.groups.sizes for port in (ports.slots, ports.sensors, ports.inputs, ports.received)
    )
    numbers = int(np.sum(n * (n + 2 * p + q + m) + p * q))
    holding = 0 if network.plant.period else int(np.sum(n * n * (1 + p)))
    remedy = "Export it as state-space models, without --format c."
    if numbers <= MAX_NUMBERS < numbers + holding:
        remedy = "A discrete design needs fewer numbers: design with plant.period."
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
