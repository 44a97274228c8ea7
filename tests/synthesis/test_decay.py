import re

import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.diagnosis import decay
from coopexp.synthesis.diagnosis.decay import automatic_alpha
from helpers import wired


def cost_of(alpha, network):
    result = cx.evaluate(cx.synthesis.sparse(network, cx.Spec(alpha=alpha)))
    assert result.excess <= 1.1
    return result.least_level / result.central_level


def test_the_usual_alpha_stands_where_it_is_cheap():
    assert automatic_alpha(wired(cx.plants.paper()), cx.Spec(alpha=5)) == 0.01


@pytest.mark.parametrize("period", [None, 2.0])
def test_a_costly_alpha_is_lowered_to_the_one_that_the_notice_offers(period, caplog):
    B = 0.0488 * np.array([1 / 4680, 1 / 20])
    plant = cx.Plant.from_matrices(np.diag([0, -1 / 0.6]), B, [0.57805, 1], noise=0.001)
    network = wired(plant.sampled(period) if period else plant)
    assert cost_of(0.01, network) > 1.2
    alpha = automatic_alpha(network, cx.Spec())
    assert alpha == float(re.search(r"`alpha=(\S+)`", caplog.text)[1])
    caplog.clear()
    assert cost_of(alpha, network) <= 1.05 and not caplog.text
    assert cost_of(1.3 * alpha, network) > 1.05


def test_an_unseen_mode_limits_alpha():
    # The unseen state has the gain 1 / (0.001 − α/2), which is up by 5% at α = 0.000095.
    network = wired(cx.Plant.from_matrices(np.diag([-1, -0.001]), np.eye(2), [1, 0]))
    assert automatic_alpha(network, cx.Spec()) == pytest.approx(9e-5, rel=0.06)


@pytest.mark.parametrize("speed", [1e-9, 1e12])
def test_a_conserved_quantity_in_any_unit_of_time(speed):
    A, B = speed * np.array([[-1, 1], [1, -1]]), speed * np.array([1, -1])
    network = wired(cx.Plant.from_matrices(A, B, [1, 0]))
    alpha = automatic_alpha(network, cx.Spec())
    assert 1e-5 < alpha / speed < 10 and cost_of(alpha, network) <= 1.05


def test_for_the_variance_alpha_leaves_kalmans_filter_alone():
    # Kalman's filter for ẋ = b v, y = x + η has its pole at −b.
    network = wired(cx.Plant.from_matrices([[0]], [0.004], [1]))
    assert automatic_alpha(network, cx.Spec(), "h2") < 0.008


def test_a_large_plant_with_few_sensors_keeps_its_slowest_mode(monkeypatch):
    monkeypatch.setattr(decay, "MAX_BOUND", 5)
    A = 0.01 * (np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20))
    plant = cx.Plant.from_matrices(A, np.eye(20), np.eye(20)[0])
    network = cx.graphs.required(cx.partitions.own(plant, estimators=4))
    slowest = 0.02 * (1 - np.cos(np.pi / 21))
    assert automatic_alpha(network, cx.Spec()) == pytest.approx(slowest / 10, rel=0.05)
