"""Each estimator as a state-space model with named signals, for use elsewhere."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import listing
from coopexp.estimator.hold import running_period
from coopexp.estimator.ports import Port, Ports
from coopexp.estimator.record import Estimators, unit_blocks
from coopexp.export.signals import Signals, identifiers
from coopexp.export.stability import checked_rate
from coopexp.network.links import COMMAND
from coopexp.numerics.arrays import Array, Sparse, alike, blocks, tidy
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Estimator:
    """x̂̇ = A x̂ + B w, or x̂⁺ = A x̂ + B w if `period` is not 0, with the outputs C x̂ + D w.

    w holds the `sensors`, the incoming links, the `known_inputs`, and with an operating point a
    constant 1. The outputs are x̂, the other numbers that it sends, and the commands for its
    `actuators`. Clip those to `limits`, and feed what is applied to the input of that name. All
    values are absolute, and x̂ starts at `initial`. Feedback of the full state has no x̂ to store.

    On a channel each input comes `input_delay` periods late. Messages are then deviations from the
    operating point, so a delay starts at 0. No packet is lost.

    An input is named like the signal that feeds it. `label`, `inputs` and `outputs` are
    identifiers that MATLAB and python-control accept; the other names are the user's own words.
    """

    name: str
    label: str
    A: Array
    B: Array
    period: float
    inputs: list[str]
    outputs: list[str]
    states: list[str]
    sensors: list[str]
    C: Array
    D: Array
    known_inputs: list[str]
    initial: Array
    input_delay: Array = field(default_factory=lambda: np.zeros(0))
    actuators: list[str] = field(default_factory=list)
    limits: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def to_control(self) -> Any:
        """A python-control `StateSpace`. `control.interconnect` joins these by name.

        The delays are in it, as states after x̂.
        """
        import control

        A, B, C, D = self._with_delays()
        # python-control cannot shape a system without inputs, so that gets one with no effect.
        B, D = (M if self.inputs else np.zeros((len(M), 1)) for M in (B, D))
        inputs = self.inputs or [f"{self.label}_unused"]
        names = {"inputs": inputs, "outputs": self.outputs, "name": self.label}
        return control.ss(A, B, C, D, self.period, **names)

    def _with_delays(self) -> tuple[Array, Array, Array, Array]:
        if not (late := self.input_delay > 0).any():
            return self.A, self.B, self.C, self.D
        size, picked = int(self.input_delay.sum()), np.eye(len(late))[late]
        shift = np.eye(size, k=-len(picked))
        enter, leave = np.eye(size, len(picked)), np.eye(len(picked), size, size - len(picked))
        A = np.block([[self.A, self.B[:, late] @ leave], [np.zeros((size, len(self.A))), shift]])
        B, C = np.r_[self.B * ~late, enter @ picked], np.c_[self.C, self.D[:, late] @ leave]
        return A, B, C, self.D * ~late


def estimators(design: Design, period: float | None = None) -> list[Estimator]:
    """The estimators as designed, or continuous ones with their inputs held for a `period`.

    Each is a state-space model `A`, `B`, `C`, `D` with named `inputs` and `outputs`, and
    `to_control()` gives it to python-control.
    """
    network, part, plant = design.network, design.network.partition, design.network.plant
    if (period := running_period(plant, period)) and not plant.period:
        checked_rate(design, period)
    if plant.readings.cycle > 1:
        _note_schedule(plant)
    record, names = design.estimators.held(period), Signals.of(network)
    ports = Ports.of(record, sending=(network.links.state < 0) | bool(record.delay))
    acting, law = np.flatnonzero(network.sites >= 0), design.feedback
    actuators = Port.of(network.sites[acting], part.count, acting)
    each = (ports.slots, ports.sensors, ports.received, ports.inputs, ports.sent, actuators)
    start = plant.offsets[0] if plant.x0 is None else plant.x0
    step, outputs = _absolute(record)
    output_names = [*names.slots, *names.links, *names.commands]
    labels, found = identifiers(f"estimator_{name}" for name in part.names), {}
    for members in alike(*(port.groups.sizes for port in each)):
        x, y, m, u, sent, set_ = (port.table(members) for port in each)
        one = np.full((len(members), len(names.constant)), step.shape[1] - 1)
        w = np.hstack([record.cells + len(plant.inputs) + y, part.size + m, record.cells + u, one])
        rows = np.hstack([x, part.size + sent, record.cells + set_])
        x = x[:, :0] if law and law.full_state else x
        A, B, C, D = (blocks(M, i, j) for M, i in ((step, x), (outputs, rows)) for j in (x, w))
        for i, k in enumerate(members):
            found[k] = Estimator(
                part.names[k],
                labels[k],
                A[i],
                B[i],
                period or 0.0,
                inputs=[
                    *(names.sensors[j] for j in y[i]),
                    *(names.links[j] for j in m[i]),
                    *(names.inputs[j] for j in u[i]),
                    *names.constant,
                ],
                outputs=[output_names[j] for j in rows[i]],
                states=[plant.states[j] for j in part.state[x[i]]],
                sensors=[plant.sensors[j] for j in y[i]],
                C=C[i],
                D=D[i],
                known_inputs=[plant.inputs[j] for j in u[i]],
                initial=start[part.state[x[i]]],
                input_delay=float(record.delay) * np.isin(w[i], part.size + m[i]),
                actuators=[plant.inputs[j] for j in set_[i]],
                limits=law.limits[set_[i]] if law else np.zeros((0, 2)),
            )
    return [found[k] for k in range(part.count)]


def _note_schedule(plant: Plant) -> None:
    slow = listing(np.array(plant.sensors)[plant.readings.every > 1])
    log.warning(
        f"These models correct at every sample, but the gains of {slow} are made for "
        f"{PLANT.every}, and may then be unstable. Between two readings, feed such a sensor's "
        f"input its prediction, not its last value. The C export and Stepper skip it."
    )


def _absolute(record: Estimators) -> tuple[Sparse, Sparse]:
    """The matrices from (x̂, m, u, y, 1) to x̂⁺ or x̂̇, and to (x̂, the messages, the commands).

    The last column makes the operating point a rest.
    """
    network, (step, sending) = record.network, record.state_space()
    (x, u, y), links, (p, q) = network.plant.offsets, network.links, record.D.shape
    m = record.H[record.slots :] @ x * (not record.delay)
    if not record.delay:
        m[links.kind == COMMAND] = u[links.output[links.kind == COMMAND]]
    x, parts = x[network.partition.state], unit_blocks(record.slots, len(links), q, p)
    outputs = sp.vstack([parts[0], sending, -record.F @ sp.vstack(parts[:2])], "csr")
    if record.feedback and record.feedback.full_state:
        outputs = outputs @ sp.vstack([network.partition.S @ parts[3], *parts[1:]], "csr")

    def resting(M: Sparse, at: Array) -> Sparse:
        return tidy(sp.hstack([M, sp.csr_array((at - M @ np.r_[x, m, u, y])[:, None])]))

    return resting(step, bool(record.period) * x), resting(outputs, np.r_[x, m, u])
