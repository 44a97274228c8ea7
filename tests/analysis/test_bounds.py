import control
import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import coopexp as cx
from coopexp.analysis.bounds import Central
from helpers import public_data


def central(A, B, C, period=None):
    A, C = np.atleast_2d(A).astype(float), np.atleast_2d(C).astype(float)
    B = np.reshape(B, (len(A), -1)).astype(float)
    return Central(A, B, C, np.ones(len(C)), np.eye(len(A)), period)


def level_by_lmi(f, alpha, gamma, omega):
    """The least t of the certificate's inequality, over P and G = P L."""
    (n, m), p = f.B.shape, len(f.C)
    P, G, t2 = cp.Variable((n, n), symmetric=True), cp.Variable((n, p)), cp.Variable()
    X, S = P @ f.A - G @ f.C, cp.hstack([P @ f.B / omega, G @ np.diag(f.r) / gamma])
    noise, O = -t2 * np.eye(m + p), np.zeros((n, m + p))
    if f.period is None:
        M = cp.bmat([[X + X.T + alpha * P + f.W, S], [S.T, noise]])
    else:
        M = cp.bmat([[f.W - np.exp(-alpha * f.period) * P, O, X.T], [O.T, noise, S.T], [X, S, -P]])
    return cp.Problem(cp.Minimize(t2), [M << 0, P >> 0]).solve("CLARABEL") ** 0.5


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("period", [None, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_least_level_is_that_of_an_lmi(seed, period):
    rng = np.random.default_rng(seed)
    A, B, C, root = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4), (4, 3)))
    f = Central(A / 2, B, C, rng.uniform(0.5, 2, 2), root @ root.T, period)
    assert f.level(0.2, (2.0, 0.7)) == pytest.approx(level_by_lmi(f, 0.2, 2.0, 0.7), rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "C", "level"),
    [(0.1, [1, 0], 10.05), (1, [1, 0], (1 + 5**0.5) / 2), (10, np.eye(2), 1.0)],
)
@pytest.mark.parametrize("period", [None, 1e-5])
def test_a_conserved_quantity_gives_the_limit_of_small_decay_rates(rate, C, level, period):
    A, B = rate * np.array([[-1, 1], [1, -1]]), np.array([1, -1])
    f = central(la.expm(A * period), B * period, C, period) if period else central(A, B, C)
    assert f.level(0, (1, 1)) == pytest.approx(level, rel=1e-3)
    assert f.level(1e-3 * rate, (1, 1)) == pytest.approx(level, rel=2e-3)


def test_two_areas_that_exchange_power():
    plant = cx.plants.read(public_data("small/two_areas.json"))
    f = Central.of(cx.graphs.required(cx.partitions.single(plant)), sp.eye_array(plant.n))
    assert f.level(0, (1, 1)) == pytest.approx(3.378, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_tiny_entries_do_not_move_the_bounds(seed):
    rng = np.random.default_rng(seed)
    A, B = np.tril(rng.standard_normal((5, 5)), -1) - 2 * np.eye(5), rng.standard_normal(5)
    dust = 1e-60 * rng.standard_normal((5, 5))
    clean, dusty = (central(M, B, np.eye(5)[0]) for M in (A, A + dust))
    assert dusty.level(0.01, (1, 1)) == pytest.approx(clean.level(0.01, (1, 1)), rel=3e-4)
    assert dusty.rms_error() == pytest.approx(clean.rms_error())


def test_no_level_for_a_mode_that_is_unseen_and_too_slow():
    f = central(np.diag([-1, -0.1]), [1, 1], [1, 0])
    assert f.level(0.1, (1, 1)) > 10 and f.level(0.3, (1, 1)) is None


@pytest.mark.parametrize(("period", "kalman"), [(None, control.lqe), (1.0, control.dlqe)])
def test_kalmans_error_is_python_controls(period, kalman):
    rng = np.random.default_rng(0)
    A, B, C = (rng.standard_normal(shape) for shape in ((5, 5), (5, 2), (2, 5)))
    X = kalman(A, B, C, np.eye(2), np.eye(2))[1]
    assert central(A, B, C, period).rms_error() == pytest.approx(np.trace(X) ** 0.5, rel=1e-6)
