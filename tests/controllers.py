"""Controllers that are built by hand."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from channels import scheduled

import coopexp as cx
from coopexp.estimator.feedback import Feedback
from coopexp.simulation.signals import Signal
from coopexp.synthesis.windows import Cutter

PARTS = {k: {"states": [i], "sensors": [i]} for i, k in enumerate("abc")}
A = np.array([[0.2, 1, 0], [-1, -0.5, 0.5], [0, 0.3, -1]])
MODEL = {"Bu": [[1, 0, 1], [0.5, 0, 0], [0, 1, 0]], "D": [[0, 0.2, 0], [0] * 3, [0] * 3]}


def within(design, *limits):
    """With limits for its two actuators."""
    limits = np.array([*limits, [-np.inf, np.inf]], float)
    return replace(design, feedback=replace(design.feedback, limits=limits))


def played(rows, hold):
    """A source of signals that holds each row for a while."""
    return lambda channels: Signal(hold * np.arange(len(rows)), iter(rows))


def controller(period=None, channel=None, full_state=False, every=1, biases=None, **more):
    """LQG gains from SciPy. The third input is known, and the others are set by a and c."""
    C = np.eye(3) + (not full_state) * 0.4 * np.eye(3, k=1)
    known = MODEL | ({"D": None} if full_state else {}) | more
    plant = cx.plants.inline(
        A, np.eye(3), C, subsystems=PARTS, period=period, biases=biases, **known
    )
    plant = scheduled(plant, every) if every != 1 else plant
    Ap, B, C, Bu = (M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu))
    a, b, n = Ap[:3, :3], Bu[:3, :2], plant.n
    if period:
        X, S = (
            la.solve_discrete_are(Ap.T, C.T, B @ B.T, np.eye(3)),
            la.solve_discrete_are(a, b, np.eye(3), np.eye(2)),
        )
        L, F = (
            Ap @ X @ C.T @ la.inv(C @ X @ C.T + np.eye(3)),
            la.solve(np.eye(2) + b.T @ S @ b, b.T @ S @ a),
        )
    else:
        L = la.solve_continuous_are(Ap.T, C.T, B @ B.T, np.eye(3)) @ C.T
        F = b.T @ la.solve_continuous_are(a, b, np.eye(3), np.eye(2))
    F = np.pad(F, ((0, 1), (0, n - 3)))
    F[0, 3:] = 1
    network = cx.graphs.required(cx.partitions.own(plant))
    network = Cutter(network, channel).windowed(0) if channel else network
    network = network.with_innovations(*np.nonzero(np.full((3, 3), not full_state)))
    network = network.with_control(np.array([0, 2, -1]), sp.csr_array(F))
    limits, Q = np.tile([-np.inf, np.inf], (3, 1)), 1.0 * (np.arange(n) < 3)
    law = Feedback(sp.csr_array(F), Q, np.array([1.0, 1, 0]), limits, full_state)
    gains = sp.csr_array(L[network.partition.state] * (not full_state)), sp.csr_array((n, n))
    W = sp.eye_array(n, format="csr")
    return cx.Design(network, *gains, W, 0.001, (1, 1), None, counting="plain", feedback=law)
