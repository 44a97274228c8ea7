import cvxpy as cp
import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.diagnosis.remedies import unadvised
from helpers import random_network, stepped, two_stars_hold, wired


def printed_level(plant, alpha):
    """The local LMIs of bodies that measure their positions, in A itself and one by one."""
    A, B, count = plant.A.toarray(), plant.B.toarray(), len(plant.sensors)
    t2, mu = cp.Variable(), cp.Variable((count, count), nonneg=True)  # To, from.
    constraints, C = [], np.array([[1.0, 0]])
    for k in range(count):
        own, near = slice(2 * k, 2 * k + 2), [j for j in (k - 1, k + 1) if 0 <= j < count]
        P, G = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 1))
        Y = cp.hstack(
            [P @ A[own, own] - G @ C, -G, P @ B[own, [k]], P @ A[own, [2 * j for j in near]]]
        )
        Q = np.exp(-alpha * plant.period) * P - np.eye(2) - cp.sum(mu[near, k]) * C.T @ C
        D, O = cp.diag(cp.hstack([t2, t2, mu[k, near]])), np.zeros((2, 2 + len(near)))
        constraints.append(cp.bmat([[cp.bmat([[Q, O], [O.T, D]]), Y.T], [Y, P]]) >> 0)
    return cp.Problem(cp.Minimize(t2), constraints).solve("CLARABEL") ** 0.5


def test_the_level_is_that_of_the_printed_lmi():
    plant = stepped(cx.plants.chain(4, spread=0.3), 0.2)
    design = cx.synthesis.multipliers(wired(plant), cx.Spec(gain_limit=None))
    assert design.level == pytest.approx(printed_level(plant, 0.01), rel=0.002)
    assert two_stars_hold(design)


# The levels are those of the discrete Riccati equation.
@pytest.mark.parametrize(("T", "level"), [(1e-6, 1.8386), (0.01, 1.8498), (0.1, 1.9701)])
def test_one_estimator_reaches_the_least_level(T, level):
    network = cx.graphs.required(cx.partitions.single(cx.plants.paper().sampled(T)))
    design = cx.synthesis.multipliers(network, cx.Spec(gain_limit=None))
    assert design.level == pytest.approx(level, rel=0.003)


def test_fast_sampling_gives_the_continuous_level_and_gains():
    chain, T = cx.plants.chain(10), 1e-6
    design = cx.synthesis.multipliers(wired(stepped(chain, T)), cx.Spec(gain_limit=100 * T))
    assert design.level == pytest.approx(2.4625, rel=0.003)
    assert 50 * T < design.max_gain <= 100 * T


@pytest.mark.parametrize("method", ["multipliers", "distributed"])
def test_an_exactly_sampled_rod(method):
    network = wired(cx.plants.heat(3, cells=2).sampled(0.05))
    assert two_stars_hold(getattr(cx.synthesis, method)(network, cx.Spec()))


def test_a_pure_delay_and_a_negative_pole():
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -1.2]]
    plant = cx.Plant.from_matrices(A, [0, 0, 1], [1, 0, 0], period=1)
    assert two_stars_hold(cx.synthesis.multipliers(wired(plant), cx.Spec()))


def test_random_networks_give_a_true_design_or_none():
    found = 0
    for seed in range(9):
        network = random_network(seed, period=0.3)
        spec = cx.Spec(gain_limit=[None, "auto", 5][seed % 3])
        try:
            with unadvised():
                design = cx.synthesis.multipliers(network, spec)
        except cx.Infeasible:
            continue
        assert two_stars_hold(design) and design.max_gain <= (spec.kappa or np.inf)
        found += 1
    assert found >= 4


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_a_method_without_a_discrete_form_says_so(method):
    with pytest.raises(cx.InputError, match=f"{method}` has no discrete form"):
        getattr(cx.synthesis, method)(wired(cx.plants.heat(2).sampled(0.1)), cx.Spec())
