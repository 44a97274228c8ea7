import control
import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.analysis.covariance import update_gain
from helpers import wired


@pytest.mark.parametrize(("q", "r"), [(4, 0.01), (1, 1), (1, 1e-12)])
def test_a_random_walk_has_the_closed_form(q, r):
    plant = cx.Plant.from_matrices([[1.0]], [[q**0.5]], [[1.0]], noise=r**0.5, period=1.0)
    found = cx.evaluate(cx.design(plant, norm="h2", within=1.001))
    before = q / 2 + np.sqrt(q * q / 4 + q * r)
    after = before * r / (before + r)
    assert found.kalman_rms_error**2 == pytest.approx(before)
    assert found.kalman_filtered_rms_error**2 == pytest.approx(after, rel=1e-6, abs=0)
    assert found.filtered_rms_error**2 == pytest.approx(after, rel=3e-3, abs=0)


def test_kalmans_gain_gives_his_filtered_error():
    plant = cx.plants.platoon(3).sampled(0.2)
    A, B, C, R = plant.A.toarray(), plant.B.toarray(), plant.C.toarray(), np.diag(plant.noise**2)
    L, X, _ = control.dlqe(A, B, C, np.eye(B.shape[1]), R)
    expected = np.trace(np.linalg.inv(np.linalg.inv(X) + C.T @ np.linalg.inv(R) @ C)) ** 0.5
    network, I = (
        cx.graphs.required(cx.partitions.single(plant)),
        sp.eye_array(plant.n, format="csr"),
    )
    found = cx.evaluate(cx.Design(network, sp.csr_array(L), 0 * I, I, 0.01, (1, 1), None))
    assert [found.filtered_rms_error, found.kalman_filtered_rms_error] == pytest.approx(
        2 * [expected]
    )


@pytest.mark.parametrize("method", ["multipliers", "sparse"])
def test_each_estimator_conditions_on_what_it_hears(method):
    design = getattr(cx.synthesis, method)(wired(cx.plants.platoon(3).sampled(0.2)), cx.Spec())
    system, part, plant = design.error_system, design.network.partition, design.network.plant
    B = sp.hstack([system.B_v, system.B_eta]).toarray()
    X, total = control.dlyap(system.A.toarray(), B @ B.T), 0
    C = np.zeros((len(plant.sensors), part.size))
    for j, x in zip(*plant.C.nonzero(), strict=True):
        held = np.flatnonzero((part.estimator == part.reader[j]) & (part.state == x))
        C[j, held if held.size else part.owner_slot[x]] = plant.C[j, x]
    for k, S in enumerate(design.network.heard.toarray() > 0):
        information = C[S].T @ np.diag(plant.noise[S] ** -2) @ C[S]
        total += (
            np.linalg.solve(np.eye(len(X)) + X @ information, X)
            .diagonal()[part.estimator == k]
            .sum()
        )
    found = cx.evaluate(design)
    assert found.filtered_rms_error == pytest.approx(total**0.5)
    assert found.kalman_filtered_rms_error < found.filtered_rms_error < found.rms_error


def test_continuous_time_has_no_error_after_the_reading(example):
    found = cx.evaluate(example)
    assert found.filtered_rms_error is None and found.kalman_filtered_rms_error is None


def test_two_exact_sensors_of_one_state_are_averaged():
    gain = update_gain(np.ones((1, 3)), np.ones((3, 3)) + 1e-20 * np.eye(3), np.array([0, 2]))
    assert gain[0] == pytest.approx([0.5, 0, 0.5])
