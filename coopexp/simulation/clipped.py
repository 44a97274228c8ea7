"""A continuous closed loop whose commands are clipped.

It is linear while the same commands stay at the same limits, and is then stepped exactly. A step in
which that changes is halved. The estimators are told the clipped commands, so their error does not
depend on them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.estimator.feedback import cost_output
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import unit_blocks
from coopexp.numerics.arrays import Array, diagonal, tidy
from coopexp.numerics.krylov import spectral_radius
from coopexp.simulation.result import Simulation
from coopexp.simulation.scenario import Scenario, Timeline
from coopexp.simulation.signals import Signal
from coopexp.simulation.stepping import stepper

HALVINGS = 10  # Clipping is continuous, so the error falls with the square of the shortest step.
TURN = 0.25  # Radians of the fastest mode in one step, in which a touch of a limit may be missed,
MAX_STEPS = 20_000  # unless the horizon would then have more steps than this.
MAX_MODES = 50  # Sets of clipped commands whose exponentials are kept.


def clipped(design: Design, scenario: Scenario, inputs: tuple[Signal, ...]) -> Simulation:
    """Simulate a continuous controller under a fitted scenario."""
    part, times = design.network.partition, scenario.times
    timeline, x = Timeline(times, inputs), scenario.initial_state(part.plant)
    loop = ClippedLoop(design, timeline.lengths, x)
    due = set(timeline.index(times).tolist())
    rows = []
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (h, (v, eta, u)) in enumerate(timeline):
            if k in due:
                rows.append(loop.signals(u))
            loop.advance(np.concatenate([v, eta]), u, h)
        x, error, u = map(np.array, zip(*rows, loop.signals(u), strict=True))
        energies = np.bincount(part.estimator, loop.errors.energy(), part.count)
        share = loop.limited / timeline.lengths.sum()
        return Simulation(times, x, error, energies, u=u, cost=loop.cost(), saturation=share)


class ClippedLoop:
    """Steps w = (x, ε, c), where c holds the known inputs and the commands that are clipped."""

    def __init__(self, design: Design, lengths: Array, start: Array) -> None:
        assert design.feedback is not None
        self.law, self.network, record = design.feedback, design.network, design.estimators
        plant, S, system = self.network.plant, self.network.partition.S, design.error_system
        self.x, self.error, self.c = unit_blocks(plant.n, S.shape[0], len(plant.inputs))
        self.low, self.high = self.law.limits.T - plant.offsets[1]
        self.wanted = tidy(-record.F @ Loop(record).held @ (S @ self.x - self.error))

        erring = diagonal(np.full(S.shape[0], not self.law.full_state))
        noise = erring @ sp.hstack([system.B_v, system.B_eta], "csr")
        self.A = self.x.T @ plant.A @ self.x + self.error.T @ erring @ system.A @ self.error
        self.B = self.x.T @ plant.B @ sp.eye_array(plant.B.shape[1], noise.shape[1])
        self.B = tidy(self.B + self.error.T @ noise)
        self.w = self.x.T @ start + self.error.T @ (erring @ S @ start)

        self.lengths, self.longest, self.halvings = len(set(lengths)), np.inf, 0
        self.errors = stepper(tidy(erring @ system.A), noise, design.W, self.lengths)
        if np.isfinite(self.law.limits).any():
            A = self.A + self.x.T @ plant.Bu @ self.wanted
            fastest = spectral_radius(A.dot, A.shape[0]) or np.inf
            self.longest, self.halvings = max(TURN / fastest, lengths.sum() / MAX_STEPS), HALVINGS
            self.lengths *= HALVINGS * MAX_MODES
        self.modes: dict[bytes, tuple[Any, Any]] = {}
        self.spent = self.limited = 0.0

    def signals(self, u: Array) -> tuple[Array, Array, Array]:
        """x, ε, and u with the commands in it."""
        commands = np.clip(self.wanted @ self.w, self.low, self.high)
        u = np.where(self.network.sites < 0, u, commands)
        return self.x @ self.w, self.error @ self.w, u

    def advance(self, noise: Array, u: Array, h: float) -> None:
        """Go on for a time h, with (v, η) and the known inputs held."""
        self.errors.advance(self.error @ self.w, noise, h)
        count = max(int(np.ceil(h / self.longest)), 1)
        for _ in range(count):
            self._step(noise, u, h / count, self.halvings)

    def cost(self) -> float:
        """∫ |z|² so far."""
        return self.spent + sum(float(steps.energy().sum()) for _, steps in self.modes.values())

    def _step(self, noise: Array, u: Array, h: float, halvings: int) -> None:
        side = self._side(self.w)
        held = np.where(side, np.where(side < 0, self.low, self.high), u)
        self.w[len(self.w) - len(u) :] = held
        trial, steps = self._mode((self.network.sites >= 0) & (side == 0))
        if halvings and (self._side(trial.advance(self.w, noise, h)) != side).any():
            self._step(noise, u, h / 2, halvings - 1)
            self._step(noise, u, h / 2, halvings - 1)
        else:
            self.w, self.limited = steps.advance(self.w, noise, h), self.limited + h * side.any()

    def _side(self, w: Array) -> Array:
        """For each input: −1 at its low limit, 1 at its high one, and else 0."""
        wanted = self.wanted @ w
        return np.where(self.network.sites < 0, 0, 1 * (wanted > self.high) - (wanted < self.low))

    def _mode(self, free: Array) -> tuple[Any, Any]:
        """While these commands are not clipped: a stepper for trials, and one for the cost."""
        if (key := free.tobytes()) not in self.modes:
            if len(self.modes) == MAX_MODES:
                self.spent, self.modes = self.cost(), {}
            plant, u = self.network.plant, diagonal(free) @ self.wanted + diagonal(~free) @ self.c
            A = tidy(self.A + self.x.T @ plant.Bu @ u)
            z = tidy(cost_output(plant, self.law) @ sp.vstack([self.x, u]))
            trial, steps = (stepper(A, self.B, W, self.lengths) for W in (None, tidy(z.T @ z)))
            self.modes[key] = trial, steps
        return self.modes[key]
