"""`simulate`, `deploy` and the stability figures, for designs on a channel."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from channels import designed, errors

import coopexp as cx
from coopexp.analysis.sampled_stability import growth_rate, limits
from coopexp.simulation import signals
from coopexp.simulation.channel import losses

T = 0.1
WHITE = partial(signals.white, hold=T)


def driven(size=2):
    chain = cx.plants.chain(size)
    return replace(chain, Bu=chain.B, inputs=tuple(f"u{k}" for k in range(size))).sampled(T)


@pytest.fixture(scope="module")
def late():
    return designed(driven(3).scheduled({"y1": [2, 1]}), leak=0.1, seconds=1, delay=2 * T)


@pytest.fixture(scope="module")
def lossy():
    return designed(driven().scheduled(dropout=0.2), within=1.01, seconds=1, loss=0.3)


@pytest.mark.parametrize("name", ["late", "lossy"])
def test_the_simulated_error_is_that_of_the_running_estimators(name, request):
    design = request.getfixturevalue(name)
    scenario = cx.Scenario(5.0, T, disturbance=WHITE, noise=WHITE, input=WHITE)
    certified, running = cx.simulate(design, scenario), cx.deploy(design, cx.Deployment(), scenario)
    assert np.allclose(certified.error, running.error, atol=1e-10)
    assert certified.error_energy == pytest.approx(running.error_energy)
    assert certified.expected == (name == "lossy")


def test_deploy_agrees_with_devices_written_apart(late):
    push = partial(signals.pulse, size=1.0, start=0.0, duration=9.0)
    found = cx.deploy(late, cx.Deployment(), cx.Scenario(3.0, T, "zero", push))
    v = np.ones((31, 3, 1))
    assert np.allclose(found.error, errors(late, v, 0 * v, lambda *_: True)[:, :, 0])


def test_the_bounds_need_and_have_the_leaks(late):
    """With no noise and no error at the start, all of the error is leak."""
    found = cx.simulate(late, cx.Scenario(20.0, T, "zero", input=WHITE))
    assert late.leak and late.input_leak and 0 < found.error_energy < found.energy_bound
    assert (found.error_norm <= found.envelope).all()


def test_with_loss_the_bound_is_on_the_mean_and_fails_no_run(lossy):
    scenarios = (cx.Scenario(3.0, T, seed=seed, x0=[1, 0, -1, 0]) for seed in range(20))
    runs = [cx.simulate(lossy, scenario) for scenario in scenarios]
    energies = [run.error_energy for run in runs]
    assert np.std(energies) > 0 and np.mean(energies) < runs[0].energy_bound
    unlucky = replace(lossy, certificate=replace(lossy.certificate, P=1e-3 * lossy.certificate.P))
    found = cx.simulate(unlucky, cx.Scenario(3.0, T))
    assert found.error_energy > found.energy_bound


def test_whole_packets_are_lost_at_the_stated_rate(lossy):
    draws, links = losses(lossy, 0.3, cx.Scenario()), lossy.network.links
    lost = np.array([next(draws) for _ in range(4000)])
    assert np.allclose(lost.mean(axis=0), [0.3] * len(links) + [0.2] * 2, atol=0.03)
    first, second = np.flatnonzero((links.source == 0) & (links.kind == 0))
    assert (lost[:, first] == lost[:, second]).all()


def test_the_longest_delay_is_where_a_deployment_starts_to_diverge(late):
    longest = round(limits(late, T, 100.0).delay / T)
    for lag in (0, longest, longest + 1):
        rate = growth_rate(late, T, lag)
        assert rate.below(0) == (lag <= longest)
    found = cx.deploy(late, cx.Deployment(delay=(longest + 5) * T), cx.Scenario(300.0, 1.0))
    slope = np.polyfit(found.times[150:], np.log(found.error_norm[150:]), 1)[0]
    assert slope == pytest.approx(growth_rate(late, T, longest + 5).value, rel=0.05)


def test_the_worst_sine_allows_for_delay_but_not_for_slow_sensors(late):
    scenario = cx.Scenario("auto", "auto", disturbance=signals.worst)
    with pytest.raises(cx.InputError, match="no one sine"):
        cx.simulate(late, scenario)
    found = cx.simulate(designed(driven(), seconds=1, delay=T), scenario)
    assert 0 < found.error_energy < found.energy_bound


def test_a_design_that_only_leaks_has_the_leak_in_its_bounds():
    """The inputs move the state, and nothing else drives the error."""
    design = designed(driven(4), leak=0.1, seconds=1)
    scenario = cx.Scenario(20.0, 1.0, "zero", input=WHITE)
    found, running = cx.simulate(design, scenario), cx.deploy(design, cx.Deployment(), scenario)
    assert design.network.ideal and 0 < found.error_energy < found.energy_bound
    assert (found.error_norm <= found.envelope).all() and np.allclose(found.error, running.error)
