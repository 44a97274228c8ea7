import numpy as np
import pytest
import scipy.linalg as la

from coopexp.numerics.riccati import lyapunov, riccati
from coopexp.numerics.time import time_of

SCIPY = {
    None: (la.solve_continuous_are, lambda F, Q: la.solve_continuous_lyapunov(F, -Q)),
    0.5: (la.solve_discrete_are, la.solve_discrete_lyapunov),
}


@pytest.mark.parametrize("period", SCIPY)
@pytest.mark.parametrize("seed", range(5))
def test_the_solutions_are_scipys_in_any_units(seed, period):
    rng, time, (are, covariance) = np.random.default_rng(seed), time_of(period), SCIPY[period]
    A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4)))
    d = 10 ** rng.uniform(-4, 4, 4)
    dd, X = np.outer(d, d), are(A.T, C.T, B @ B.T, np.eye(2))
    found = riccati(A * d[:, None] / d, B @ B.T * dd, C.T @ C / dd, time)
    assert found.valid / dd == pytest.approx(X, rel=1e-6)
    R, M = time.normal(A, C, X, 0 * X)
    F = A - M @ la.inv(R) @ C
    found = lyapunov(F * d[:, None] / d, B @ B.T * dd, time)
    assert found / dd == pytest.approx(covariance(F, B @ B.T), rel=1e-6)
    assert lyapunov(F + 20 * np.eye(4), B @ B.T, time) is None
