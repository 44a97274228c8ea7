"""Second moments under multiplicative noise, against Kronecker products and plain iteration."""

import numpy as np
import pytest
import scipy.linalg as la

from coopexp.numerics.moments import Stochastic, game


def drawn(seed, cycle=3, n=4, size=0.3):
    rng = np.random.default_rng(seed)
    shapes = [(n, n), (n, 2), (n, 3), (3, n), (3, 2), (3, 3)]
    F, B, N, S, D, Z = (size * rng.standard_normal((cycle, *shape)) for shape in shapes)
    mask = np.broadcast_to(la.block_diag(np.full((2, 2), 0.2), 0.1), (cycle, 3, 3))
    return Stochastic(F, B, N, S, D, Z * [[0, 0, 0], [0, 0, 0], [1, 1, 0]], mask)


def enumerated(system, phase):
    """The step's matrix on (x, w) for δ = ±σ, which has the same second moments as any δ."""
    F, B, N, S, D, Z = (getattr(system, name)[phase] for name in "FBNSDZ")
    for first in (1, -1):
        for second in (1, -1):
            delta = np.diag([first * 0.2**0.5] * 2 + [second * 0.1**0.5])
            yield np.c_[F, B] + N @ delta @ la.solve(np.eye(3) - Z @ delta, np.c_[S, D])


@pytest.mark.parametrize("seed", range(12))
def test_the_steady_moments_and_stability_are_those_of_the_kronecker_form(seed):
    system, monodromy = drawn(seed, size=0.5), np.eye(16)
    for phase in range(3):
        steps = [T[:, :4] for T in enumerated(system, phase)]
        monodromy = np.mean([np.kron(T, T) for T in steps], axis=0) @ monodromy
    assert system.stable() == (abs(la.eigvals(monodromy)).max() < 1)
    if system.stable():
        X, W = system.steady(system.forcing()), np.broadcast_to(np.diag([1, 2, 0, 4]), (3, 4, 4))
        for phase in range(3):
            joint = la.block_diag(X[phase], np.eye(2))
            after = np.mean([T @ joint @ T.T for T in enumerated(system, phase)], axis=0)
            assert X[(phase + 1) % 3] == pytest.approx(after, rel=1e-6, abs=1e-8)
        ahead = np.roll(system.adjoint(W), -1, axis=0)
        assert np.vdot(ahead, system.forcing()) == pytest.approx(np.vdot(W, X))


@pytest.mark.parametrize("seed", range(3))
def test_the_game_is_the_limit_of_its_recursion(seed):
    system, P = drawn(seed), np.zeros((3, 4, 4))
    for _ in range(100):
        for phase in (2, 1, 0):
            form = np.mean([T.T @ P[(phase + 1) % 3] @ T for T in enumerated(system, phase)], 0)
            worst = la.solve(25 * np.eye(2) - form[4:, 4:], form[4:, :4])
            P[phase] = np.eye(4) + form[:4, :4] + form[:4, 4:] @ worst
    W = np.broadcast_to(np.eye(4), P.shape)
    assert game(system, W, 5.0, 1e-9)[0] == pytest.approx(P, abs=1e-7)
    assert game(system, W, 0.1, 1e-9) is None


def test_a_large_system_that_forgets_most_of_its_states():
    rng, n = np.random.default_rng(0), 240
    F = np.triu(0.01 * rng.standard_normal((n, n)), 1) + np.diag(np.r_[[0.99] * 9, [0.1] * 231])
    none = [np.zeros((1, *shape)) for shape in [(n, 0), (n, 0), (0, n), (0, 0), (0, 0), (0, 0)]]
    X = Stochastic(F[None], *none).steady(np.eye(n)[None])[0]
    assert pytest.approx(la.solve_discrete_lyapunov(F, np.eye(n)), rel=1e-6, abs=1e-6) == X
