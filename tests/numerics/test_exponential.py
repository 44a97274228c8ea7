import numpy as np
import scipy.linalg as la

from coopexp.numerics.exponential import flow_and_hold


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
