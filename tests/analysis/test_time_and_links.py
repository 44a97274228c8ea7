"""Discrete time, and links about sensors, against dense formulas and python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import coopexp as cx
from coopexp.analysis.unseen import unseen_modes
from coopexp.numerics.norms import peak, peak_from_below
from coopexp.numerics.spectrum import rightmost
from coopexp.numerics.time import Discrete
from helpers import definite, every_link, stepped_apart


@pytest.mark.parametrize("period", [None, 0.1])
def test_estimators_that_see_only_their_messages_follow_the_error_system(period):
    design, rng = every_link(period), np.random.default_rng(1)
    plant, part, e = design.network.plant, design.network.partition, design.error_system
    assert all(design.network.links.counts().values()) and cx.check(design)
    x, x_hat, u, v, eta = (rng.standard_normal(k) for k in (6, 7, 2, 2, 3))
    y = plant.C @ x + plant.D @ u + plant.noise * eta
    apart = stepped_apart(design, x_hat, y, u)
    change = part.S @ (plant.A @ x + plant.Bu @ u + plant.B @ v) - apart
    assert change == pytest.approx(e.A @ (part.S @ x - x_hat) + e.B_v @ v + e.B_eta @ eta)
    step, sent = design.estimators.state_space()
    m = np.zeros(len(design.network.links))
    for _ in range(2):  # The estimates travel first, and then the innovations.
        m = sent @ np.r_[x_hat, m, u, y]
    assert step @ np.r_[x_hat, m, u, y] == pytest.approx(apart)


def test_a_gain_needs_its_link():
    design = every_link()
    fewer = design.network.with_innovations([1, 2], [0, 0])
    assert "does not reach" in cx.check(replace(design, network=fewer)).reason


@pytest.mark.slow
def test_the_discrete_check_agrees_with_dense_eigenvalues():
    design, verdicts = every_link(0.1), set()
    e, P = design.error_system, design.certificate.P.toarray()
    AB = sp.hstack([e.A, e.B_v, e.B_eta]).toarray()
    for t in np.geomspace(0.2, 20, 25):
        for alpha in (0.01, 1.0, 5.0):
            sizes = np.diag(t * t * np.r_[e.c, np.ones(3)])
            M = AB.T @ P @ AB - la.block_diag(np.exp(-0.1 * alpha) * P - np.eye(7), sizes)
            claim = replace(design.certificate, gamma=t, omega=t)
            verdicts.add(holds := bool(cx.check(replace(design, certificate=claim, alpha=alpha))))
            assert holds == definite(-M)
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", range(12))
def test_the_discrete_norm_is_that_of_python_control(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((5, 5)), rng.standard_normal((5, 2))
    A[:, 0] *= seed % 2
    A *= rng.uniform(0.3, 0.99) / abs(np.linalg.eigvals(A)).max()
    expected = control.linfnorm(control.ss(A, B, np.eye(5), 0, 0.5))[0]
    assert peak(A, B, np.eye(5), time=Discrete(0.5)).gain == pytest.approx(expected, rel=1e-6)
    sparse = map(sp.csr_array, (A, B, np.eye(5)))
    below = peak_from_below(*sparse, np.linspace(0, 2 * np.pi, 40), Discrete(0.5)).gain
    assert 0.9 * expected < below < expected * (1 + 1e-6)


def test_fast_sampling_keeps_the_norm_and_the_poles():
    plant, I = cx.plants.chain(3), np.eye(6)
    fast = plant.sampled(1e-7)
    expected = peak(plant.A.toarray(), plant.B.toarray(), I).gain
    found = peak(fast.A.toarray(), fast.B.toarray(), I, time=fast.time).gain
    assert found == pytest.approx(expected, rel=1e-5)
    for most in (400, 1):
        assert rightmost(fast.A, most, 0.01, fast.time)[0].real == pytest.approx(-0.05, rel=1e-3)


def test_sampling_is_that_of_python_control_and_invents_no_coupling():
    plant = cx.plants.platoon(4)
    sampled = plant.sampled(0.3)
    expected = control.ss(plant.A.toarray(), plant.B.toarray(), plant.C.toarray(), 0).sample(0.3)
    assert sampled.A.toarray() == pytest.approx(expected.A)
    assert sampled.B.toarray() == pytest.approx(expected.B)
    assert sampled.A.nnz == np.sum(abs(expected.A) > 1e-12)


@pytest.mark.parametrize(
    ("pole", "slow"), [(-1.1, 1), (-1, 1), (1, 1), (0.5, 0), (-0.5, 0), (0, 0)]
)
def test_an_unseen_discrete_mode_counts_by_its_modulus(pole, slow):
    plant = cx.Plant.from_matrices([[0.5, 0], [1, pole]], np.eye(2), [1, 0], period=2)
    modes = unseen_modes(plant.A, plant.C, 0.005, plant.time)
    assert [plant.time.eigenvalue(mode.pole) for mode in modes] == pytest.approx([pole] * slow)
