"""The certificate on a channel, from outside: against devices with real queues."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from channels import designed, errors, scheduled

import coopexp as cx
from coopexp.estimator.record import Estimators
from coopexp.numerics.moments import Stochastic
from coopexp.synthesis.channel.cost import ChannelCost
from coopexp.synthesis.windows import Cutter

PARTS = {"a": {"states": [0], "sensors": [0]}, "b": {"states": [1], "sensors": [1]}}


def pair(A=((0.9, 0.3), (-0.2, 0.8)), C=((1, 0.5), (0, 1))):
    return cx.Plant.from_matrices(A, np.eye(2), C, Bu=[1, 0.5], subsystems=PARTS, period=1)


def correlated():
    """Each sensor feels the other's disturbance, and they share a noise."""
    B, Dv = [[1, 0, 0], [0, 1, 0]], [[0, 1, 2], [-1, 0, 2]]
    return cx.Plant.from_matrices(pair().A, B, pair().C, Dv=Dv, subsystems=PARTS, period=1)


CASES = {
    "correlated": lambda: designed(correlated(), "hinf", delay=1, loss=0.2),
    "delay": lambda: designed(cx.plants.chain(7).sampled(0.1), delay=0.25),
    "loss": lambda: designed(cx.plants.platoon(3).sampled(0.2), loss=0.3, within=1.01),
    "both": lambda: designed(cx.plants.paper().sampled(0.05), delay=0.1, loss=0.1),
    "rates": lambda: designed(scheduled(pair(), [4, 2], [3, 0]), "hinf", delay=2, within=1.01),
    "all": lambda: designed(scheduled(pair(), [3, 1], 0, [0.1, 0.3]), delay=1, loss=0.25),
    "dropout": lambda: designed(scheduled(pair(), dropout=0.4), "hinf", loss=0.3, within=1.01),
}


@functools.cache
def case(name):
    return CASES[name]()


@pytest.mark.parametrize("name", CASES)
def test_real_queues_have_the_rms_error(name):
    design, rng, trials = case(name), np.random.default_rng(0), 300
    plant, loss = design.network.plant, design.network.channel.loss
    v, eta = (rng.standard_normal((420, k, trials)) for k in (plant.B.shape[1], len(plant.sensors)))
    found = errors(
        design,
        v,
        eta,
        lambda *packet: rng.random(trials) >= loss,
        present=lambda: rng.random(eta.shape[1:]) >= plant.readings.dropout[:, None],
    )
    figures = cx.evaluate(design)
    assert np.sqrt(np.mean(np.sum(found[180:] ** 2, axis=1))) == pytest.approx(
        figures.rms_error, rel=0.03
    )
    assert cx.check(design) and figures.least_level < design.level
    assert 0.9 * design.level < figures.true_level <= design.level
    assert figures.decay_rate > design.alpha and figures.rms_error > figures.kalman_rms_error


@pytest.mark.parametrize("name", ["delay", "rates"])
def test_without_loss_the_response_to_impulses_is_under_the_level(name):
    design, samples = case(name), 160
    plant = design.network.plant
    m, q = plant.B.shape[1], len(plant.inputs)
    width = m + len(plant.sensors) + q
    impulses = np.eye(samples * width).reshape(samples, width, -1)
    v, eta, u = np.split(impulses, [m, width - q], axis=1)
    response = errors(design, v, eta, lambda *packet: True, u).reshape(-1, samples, width)
    noise, known = (part.reshape(len(part), -1) for part in np.split(response, [width - q], axis=2))
    assert 0.93 * design.level < la.norm(noise, 2) < design.level
    if q:
        assert 0.9 * design.input_leak < la.norm(known, 2) < design.input_leak


@pytest.mark.parametrize("delay", [0, 1])
def test_every_pattern_of_arrivals_gives_the_second_moments_of_the_check(delay):
    plant, loss, samples = scheduled(pair(), [1, 2], 0, [0.2, 0]), 0.3, 4 if delay else 3
    network = Cutter(cx.graphs.required(cx.partitions.own(plant)), cx.Channel(delay, loss))
    network = network.windowed(0).with_innovations([1, 0], [0, 1])
    gain, zero = sp.csr_array([[0.5, 0.2], [-0.3, 0.6]]), sp.csr_array((2, 2))
    design = cx.Design(network, gain, zero, zero, 0.01, (1, 1), None)

    events = (3 if delay else 5) * samples
    patterns = np.array([*itertools.product([False, True], repeat=events)]).T
    draws, chance = iter(patterns), np.ones(patterns.shape[1])

    def draw(p):
        chance[:] *= np.where(arrived := next(draws), 1 - p, p)
        return arrived

    inputs = np.zeros((samples, 4))
    inputs[:2] = np.random.default_rng(0).standard_normal((2, 4))
    v, eta = np.split(np.repeat(inputs[:, :, None], len(chance), axis=2), 2, axis=1)
    found = errors(
        design, v, eta, lambda *_: draw(loss), present=lambda: [draw(0.2), chance >= 0] & np.True_
    )
    assert chance.sum() == pytest.approx(1)

    random = design.random_system
    system = random.dense("noise", np.ones(4), np.ones(random.size))[0]
    mean, X = np.zeros(random.size), np.zeros((random.size,) * 2)
    for k in range(samples):
        assert X[:2, :2] == pytest.approx(found[k] * chance @ found[k].T, abs=1e-12)
        now = Stochastic(*(getattr(system, name)[[k % 2]] for name in [*"FBNSDZ", "mask"]))
        joint = np.outer(*[np.r_[mean, inputs[k]]] * 2)
        joint[: random.size, : random.size] = X
        T, S = np.dstack([now.F, now.B]), np.dstack([now.S, now.D])
        X = (T @ joint @ T.mT + now.N @ now.noise(S @ joint @ S.mT) @ now.N.mT)[0]
        mean = T[0] @ np.r_[mean, inputs[k]]


@pytest.mark.parametrize("t", [np.inf, 8.0])
def test_the_gradient_is_that_of_the_cost(t):
    design, rng = case("all"), np.random.default_rng(0)
    network = design.network.with_innovations([1, 0], [0, 1])
    cost = ChannelCost.of(
        Estimators.of(network), design.W, np.ones(4), np.array([2.0, 1]), np.ones(2), 0.01
    )
    cost, L = replace(cost, variance=False), design.L.toarray() / [[2], [1]] + 0.02
    step = 1e-4 * rng.standard_normal(L.shape)
    change = (cost(L + step, t).cost - cost(L - step, t).cost) / 2
    assert np.vdot(cost(L, t).gradient, step) == pytest.approx(change, rel=1e-3)


def test_one_slow_sensor_gets_the_gain_of_the_lifted_riccati_equation():
    plant = cx.Plant.from_matrices([[0, 1], [0, 0]], [0, 1], [1, 0]).sampled(0.05)
    design = designed(scheduled(plant, 20), within=1.001)
    A, B, C = (M.toarray() for M in (plant.A, plant.B, plant.C))
    powers = [np.linalg.matrix_power(A, k) for k in range(21)]
    Q = sum(F @ B @ B.T @ F.T for F in powers[:20])
    X = la.solve_discrete_are(powers[20].T, C.T, Q, 1)
    assert design.L.toarray() == pytest.approx(A @ X @ C.T / (C @ X @ C.T + 1), rel=0.03)


def test_the_check_refuses_what_the_design_does_not_bear():
    design = case("all")
    claim, network, leaky = design.certificate, design.network, case("delay")

    def on(plant=network.plant, **channel):
        partition, channel = (
            replace(network.partition, plant=plant),
            replace(network.channel, **channel),
        )
        return replace(design, network=replace(network, partition=partition, channel=channel))

    assert cx.check(on()) and cx.check(on(delay=0.5))
    smaller = replace(leaky.certificate.leak, gain=0.9 * leaky.leak)
    for wrong in (
        replace(
            design, certificate=replace(claim, gamma=0.99 * claim.gamma, omega=0.99 * claim.omega)
        ),
        replace(leaky, certificate=replace(leaky.certificate, leak=smaller)),
        replace(leaky, certificate=replace(leaky.certificate, leak=None)),
        replace(case("rates"), certificate=replace(case("rates").certificate, input_leak=None)),
        on(loss=0.3),
        on(delay=2),
        on(scheduled(network.plant, [4, 1], 0, [0.1, 0.3])),
        on(scheduled(network.plant, [3, 1], [1, 0], [0.1, 0.3])),
        on(scheduled(network.plant, [3, 1], 0, [0.1, 0.4])),
    ):
        assert not cx.check(wrong)


def test_the_example_stays_near_the_kalman_filter_and_leaks_nothing():
    figures = cx.evaluate(case("both"))
    assert figures.rms_error < 1.1 * figures.kalman_rms_error and case("both").leak == 0
    assert 0 < case("delay").leak <= 1e-4


def test_readings_are_borne_up_to_the_critical_dropout():
    plant = cx.Plant.from_matrices([[2]], [1], [1], period=1)
    assert cx.check(designed(scheduled(plant, dropout=0.24)))
    with pytest.raises(cx.Infeasible, match=r"x1, which grows by a factor of 2.*under about 0\.25"):
        designed(scheduled(plant, dropout=0.26))


def test_packets_are_borne_until_a_mode_outgrows_them():
    plant = pair([[0.5, 0], [0, 2]], [[1, 1], [0, 0]])
    assert cx.check(designed(plant, loss=0.04))
    with pytest.raises(cx.Infeasible, match=r"Estimator b .* under about 0\.25"):
        designed(plant, loss=0.3)
    with pytest.raises(cx.Failed, match=r"found some at `loss=0\.\d+`"):
        designed(plant, loss=0.1)


def test_a_rate_that_hides_a_mode_is_named():
    turning = cx.Plant.from_matrices([[0, 1], [-1, 0]], np.eye(2), [1, 0], period=1)
    with pytest.raises(cx.Infeasible, match="miss a mode in x2"):
        designed(scheduled(turning, 2))
    assert cx.check(designed(scheduled(turning, 3)))


def test_a_channel_needs_a_period_and_has_a_size_limit():
    with pytest.raises(cx.InputError, match="period"):
        designed(cx.plants.chain(2), loss=0.1)
    with pytest.raises(cx.InputError, match=r"dense.*leak=0\.0001"):
        designed(cx.plants.chain(32).sampled(0.1), leak=0, loss=0.1)
