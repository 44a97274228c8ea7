"""Each estimator as a state-space model with named signals, for use elsewhere."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.estimator.hold import running_period
from coopexp.estimator.ports import Ports
from coopexp.estimator.record import Estimators
from coopexp.export.signals import Signals, identifiers
from coopexp.numerics.arrays import Array, Sparse, alike, blocks
from coopexp.numerics.figure import Figure
from coopexp.parameters import PIPELINE, PLANT

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Estimator:
    """x̂̇ = A x̂ + B w, or x̂⁺ = A x̂ + B w if `period` is not 0, with the outputs C x̂ + D w.

    w holds the `sensors`, the incoming links, the `known_inputs`, and with an operating point a
    constant 1. The outputs are x̂, then the partial readings and innovations that it sends. All
    values are absolute, and x̂ starts at `initial`.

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

    def to_control(self) -> Any:
        """A python-control `StateSpace`. `control.interconnect` joins these by name."""
        import control

        # python-control cannot shape a system without inputs, so that gets one with no effect.
        B, D = (M if self.inputs else np.zeros((len(M), 1)) for M in (self.B, self.D))
        inputs = self.inputs or [f"{self.label}_unused"]
        names = {"inputs": inputs, "outputs": self.outputs, "name": self.label}
        return control.ss(self.A, B, self.C, D, self.period, **names)


def estimators(design: Design, period: float | None = None) -> list[Estimator]:
    """The estimators as designed, or continuous ones with their inputs held for a `period`.

    Each is a state-space model `A`, `B`, `C`, `D` with named `inputs` and `outputs`, and
    `to_control()` gives it to python-control.
    """
    network, part, plant = design.network, design.network.partition, design.network.plant
    if (period := running_period(plant, period)) and not plant.period:
        warn_unless_stable(growth_rate(design, period), period)
    record, names = design.estimators.held(period), Signals.of(network)
    ports = Ports.of(record, sending=network.links.state < 0)
    each = (ports.slots, ports.sensors, ports.received, ports.inputs, ports.sent)
    start, step, sending = _absolute(record)
    labels, found = identifiers(f"estimator_{name}" for name in part.names), {}
    for members in alike(*(port.groups.sizes for port in each)):
        x, y, m, u, sent = (port.table(members) for port in each)
        one = np.full((len(members), len(names.constant)), step.shape[1] - 1)
        w = np.hstack([record.cells + len(plant.inputs) + y, part.size + m, record.cells + u, one])
        A, into = blocks(step, x, x), blocks(step, x, w)
        out, through = blocks(sending, sent, x), blocks(sending, sent, w)
        for i, k in enumerate(members):
            found[k] = Estimator(
                part.names[k],
                labels[k],
                A[i],
                into[i],
                period or 0.0,
                inputs=[
                    *(names.sensors[j] for j in y[i]),
                    *(names.links[j] for j in m[i]),
                    *(names.inputs[j] for j in u[i]),
                    *names.constant,
                ],
                outputs=[*(names.slots[j] for j in x[i]), *(names.links[j] for j in sent[i])],
                states=[plant.states[j] for j in part.state[x[i]]],
                sensors=[plant.sensors[j] for j in y[i]],
                C=np.vstack([np.eye(len(A[i])), out[i]]),
                D=np.vstack([np.zeros(into[i].shape), through[i]]),
                known_inputs=[plant.inputs[j] for j in u[i]],
                initial=start[x[i]],
            )
    return [found[k] for k in range(part.count)]


def warn_unless_stable(rate: Figure, period: float) -> None:
    """Give notice of a network that grows at this `rate`, or that may."""
    if not rate.below(0):
        verdict = "unstable" if rate.at_least(0) else "too large to tell if it is stable"
        log.warning(
            f"At a period of {period:g} the network of estimators is {verdict}: its growth rate "
            f"is {rate:.3g}. A design that is certified with {PLANT.period(period)} is stable, "
            f"and {PIPELINE('deploy')} looks for the longest stable period of this one."
        )


def _absolute(record: Estimators) -> tuple[Array, Sparse, Sparse]:
    """The cells' operating point, and the state space with a last column that makes it a rest."""
    network, (step, sending) = record.network, record.state_space()
    x, u, y = network.plant.offsets
    x = x[network.partition.state]
    m = record.H[len(x) :] @ network.plant.offsets[0]
    point = np.r_[x, m, u, y]
    to_state, to_message = bool(record.period) * x - step @ point, m - sending @ point
    return (
        x,
        sp.hstack([step, sp.csr_array(to_state[:, None])], "csr"),
        sp.hstack([sending, sp.csr_array(to_message[:, None])], "csr"),
    )
