import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

import coopexp as cx
from coopexp.numerics.exponential import flow_and_hold, sparse_flow_and_hold
from coopexp.plants.convert.hold import held


def test_a_fast_matrix_in_a_stack_does_not_spoil_a_slow_one(monkeypatch):
    def single(matrix, expm=la.expm):
        assert matrix.ndim == 2, "SciPy 1.18.0 is wrong on stacks"
        return expm(matrix)

    monkeypatch.setattr(la, "expm", single)
    stack = np.array([[[0, 80], [-80, -1]], [[-0.1, 0.05], [0.05, -0.1]]])
    flow, hold = flow_and_hold(stack, 0.2)
    slow = np.exp(-0.02) * (np.cosh(0.01) * np.eye(2) + np.sinh(0.01) * (1 - np.eye(2)))
    assert np.allclose(flow[1], slow, rtol=1e-13, atol=0)
    assert np.allclose(stack @ hold, flow - np.eye(2), rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_the_sparse_exponential_is_the_dense_one_in_any_units(seed):
    rng, n = np.random.default_rng(seed), 30
    F = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.1) - np.diag(10 ** rng.uniform(-3, 3, n))
    F += np.roll(np.eye(n), 1, axis=0)
    units, period = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-4, 0)
    found = sparse_flow_and_hold(sp.csr_array(F * units[:, None] / units), period, np.inf)
    for ours, exact in zip(found, flow_and_hold(F, period), strict=True):
        assert abs(ours.toarray() / units[:, None] * units - exact).max() < 1e-10 * abs(exact).max()


@pytest.mark.parametrize("period", [0.1, 3.0])
def test_a_long_chain_is_sampled_sparsely_and_to_rounding(period):
    A = cx.plants.chain(1500, spread=0.5).A
    (flow, hold), x = held(A, period), np.random.default_rng(0).normal(size=3000)
    assert flow.nnz < 70 * 3000
    assert np.allclose(flow @ x, expm_multiply(A * period, x), rtol=0, atol=1e-13)
    assert np.allclose(A @ (hold @ x), flow @ x - x, rtol=0, atol=1e-13)


def test_an_exponential_that_fills_up_is_dense_or_refused():
    def star(n):
        hub = sp.coo_array((np.full(n, 0.01), (np.zeros(n, int), np.arange(n))), shape=(n, n))
        return sp.csr_array(hub + hub.T - sp.eye_array(n))

    assert np.allclose(held(star(410), 0.1)[0].toarray(), la.expm(0.1 * star(410).toarray()))
    with pytest.raises(cx.InputError, match="the sampled A is dense"):
        held(star(2100), 0.1)


def test_a_large_plant_that_overflows_is_refused():
    A = sp.diags_array([np.full(500, 1e3), np.full(499, 1e-30)], offsets=[0, 1], format="csr")
    with pytest.raises(cx.InputError, match="overflows"):
        held(A, 10.0)
