"""The descent and the pruning, on costs that are written here with SciPy."""

import itertools
import runpy

import numpy as np
import pytest
import scipy.linalg as la

from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.cost import GainLimit, Value
from coopexp.numerics.gains.descent import THOROUGH, Descent
from coopexp.numerics.gains.model import Layout, Model
from coopexp.numerics.gains.pruning import Pruning
from helpers import ROOT

I = np.eye(3)
A, B = np.array([[0.3, 1, 0], [-1, -0.2, 0.8], [0.1, 0, -0.5]]), np.diag([1.0, 2, 0.5])
ALL, OWN = np.ones((3, 3), dtype=bool), np.eye(3, dtype=bool)
LAYOUT = Layout(np.arange(3), OWN, ALL)
KALMAN = la.solve_continuous_are(A.T, I, B @ B.T, I)


def gramians(F, Q, W):
    if la.eigvals(F).real.max() < 0:
        return la.solve_continuous_lyapunov(F, -Q), la.solve_continuous_lyapunov(F.T, -W)


def variance(L, t):
    """Of a filter that reads every state."""
    if found := gramians(A - L, B @ B.T + L @ L.T, I):
        X, Y = found
        return Value(np.trace(X), 2 * Y @ (L - X), [(Y, I)], np.trace(X) ** 0.5)


def tuned(descent, L, pattern, t=np.inf):
    *_, last = descent.tuned(L, pattern, t)
    return last


def test_with_every_link_the_gain_is_kalmans():
    found = tuned(Descent(variance, LAYOUT), 3 * I, ALL).L
    assert found == pytest.approx(KALMAN, abs=1e-3)


def test_pruning_keeps_as_few_links_as_trying_every_pattern():
    descent, patterns = Descent(variance, LAYOUT), np.repeat(OWN[None], 64, axis=0)
    patterns[:, ~OWN] = list(itertools.product([False, True], repeat=6))
    points = [tuned(descent, 2 * I, pattern) for pattern in patterns]
    for target in np.array([1.0005, 1.003, 1.01, 1.1]) * np.trace(KALMAN) ** 0.5:
        pruning = Pruning(descent, target)
        pruning.fewest(descent.start(KALMAN, ALL), target)
        best = pruning.incumbents[-1]
        assert best.links == min(point.links for point in points if point.level <= target)
        assert not best.L[~best.pattern].any() and variance(best.L, np.inf).level <= target


@pytest.mark.parametrize("seed", range(3))
def test_reweighting_finds_the_few_blocks_behind_a_gain_in_any_units(seed):
    rng, owner = np.random.default_rng(seed), np.repeat(np.arange(10), 2)
    local, every = np.eye(10, 3, dtype=bool), np.ones((10, 3), dtype=bool)
    true, unit = local | np.eye(10, 3, -5, dtype=bool), 10 ** rng.uniform(-3, 3, (20, 1))
    # The cost sees only 14 of 20 directions, so that many dense gains are as good.
    seen = rng.standard_normal((14, 20))
    L = np.linalg.pinv(seen) @ seen @ (rng.uniform(1, 2, (20, 3)) * true[owner]) / unit
    model = Model(Layout(owner, local, every), 0 * L, [(unit * (seen.T @ seen) * unit.T, I)])
    assert (model.lasting(every, L, 3) == true).all()


@pytest.mark.slow
def test_fifty_masses_need_no_more_gains_than_published(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr(Budget, "has_time", lambda *_: True)
    found = runpy.run_path(str(ROOT / "benchmarks" / "masses.py"))["designed"](7.798)
    assert found["gains"] <= 98 and round(found["percent"], 3) <= 7.798


def test_two_gains_descend_together_to_the_lqg_controller():
    def closed_loop(M, t):
        L, F = M[:3, :3], M[3:, 3:].T
        loop, noise = np.block([[A - F, F], [0 * I, A - L]]), np.block([[B, 0 * I], [B, -L]])
        z = np.block([[I, 0 * I], [-F, F]])
        if found := gramians(loop, noise @ noise.T, z.T @ z):
            (X, Y), estimate = found, np.c_[I, -I]
            by_L = (Y @ noise)[3:, 3:] + (Y @ X)[3:, 3:]
            by_F = (F @ estimate @ X - (Y @ X)[:3]) @ estimate.T
            metric = la.block_diag(Y[3:, 3:], estimate @ X @ estimate.T), np.eye(6)
            cost = np.trace(z @ X @ z.T)
            return Value(cost, 2 * la.block_diag(-by_L, by_F.T), [metric], cost**0.5)

    blocks = la.block_diag(ALL, ALL)
    descent = Descent(closed_loop, Layout(np.arange(6), blocks, blocks), effort=THOROUGH)
    S = la.solve_continuous_are(A, I, I, I)
    lqg = np.trace(S @ B @ B.T + S @ KALMAN @ S)  # Several pairs of gains realise it.
    assert tuned(descent, 3 * np.eye(6), blocks).cost == pytest.approx(lqg, rel=1e-3)


def test_a_barrier_is_followed_to_its_least_level_within_the_gain_limit():
    def barrier(L, t):
        level = 1 + np.sum((L - 2 * I) ** 2)
        if (gap := t - level) > 0:
            return Value(1 / gap, 2 * (L - 2 * I) / gap**2, [(I / gap**2, I)], t, level)

    assert tuned(Descent(barrier, LAYOUT), 0 * I, OWN, 20).level == pytest.approx(1, abs=0.01)
    limit = GainLimit(LAYOUT.owner, np.ones(3), np.ones(3))
    limited = tuned(Descent(barrier, LAYOUT, limit), I / 2, OWN, 20)
    assert limited.L.max() <= 1 and limited.level == pytest.approx(4, rel=0.03)


def test_a_spent_budget_leaves_the_best_gains_so_far():
    descent = Descent(variance, LAYOUT, budget=Budget(evaluations=6))
    pruning = Pruning(descent, 1.1 * np.trace(KALMAN) ** 0.5)
    with descent.budget.running():
        pruning.fewest(descent.start(KALMAN, ALL), 0.0)
    assert descent.budget.used == 7 and pruning.incumbents[-1].links < 6
