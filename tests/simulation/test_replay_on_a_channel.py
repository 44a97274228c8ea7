"""Replays that lose packets, and logs that do not keep to a design's schedule."""

import numpy as np
import pandas as pd
import pytest
from channels import designed, errors, scheduled
from controllers import controller

import coopexp as cx
from coopexp.estimator.losses import Losses


def simulated(plant, rows, seed=0):
    """The readings and the true states, with each sensor read at every sample."""
    rng, x, found = np.random.default_rng(seed), np.zeros(plant.n), []
    for _ in range(rows):
        found.append(np.r_[plant.C @ x + plant.noise * rng.standard_normal(len(plant.noise)), x])
        x = plant.A @ x + plant.B @ rng.standard_normal(plant.B.shape[1])
    return pd.DataFrame(found, columns=[*plant.sensors, *plant.states])


def outside(design, log, **options):
    return [note for note in cx.estimate(design, log, **options).notes if "outside" in note]


@pytest.fixture(scope="module")
def plant():
    return cx.plants.chain(3).sampled(0.2)


@pytest.fixture(scope="module", params=[0, 0.4], ids=["at once", "late"])
def lossy(request, plant):
    return designed(plant, within=1.001, seconds=1, delay=request.param, loss=0.3)


def test_error_bars_follow_the_packets_that_are_lost(lossy):
    plant, record, links, rows = lossy.network.plant, lossy.estimators, lossy.network.links, 150
    came, calls = Losses(record, 0.3, 1).arrives(range(rows)), iter(range(10**6))

    def arrives(j, k, round):
        ends = (links.source == j) & (links.target == k)
        row = came[next(calls) // (record.packet.max() + 1)]
        return row[ends & ((record.round == 2 * round) | bool(record.delay))][0]

    # The squares of the responses to all unit impulses add up to the variance.
    m, width = plant.B.shape[1], plant.B.shape[1] + len(plant.sensors)
    impulses = np.eye(rows * width).reshape(rows, width, -1)
    std = np.linalg.norm(errors(lossy, impulses[:, :m], impulses[:, m:], arrives), axis=2)
    found = cx.estimate(lossy, simulated(plant, rows), loss=0.3, seed=1, std=True, start="rest")
    bars = found.states.filter(like="_std").to_numpy()
    assert bars[-20:] == pytest.approx(std[-20:], rel=1e-3) and np.ptp(bars[-20:, 1]) > 1e-4


def test_only_more_loss_than_designed_for_gets_a_note(lossy):
    log = simulated(lossy.network.plant, 1500)
    found = cx.estimate(lossy, log, loss=0.3, estimate="filtered", std=True)
    assert len(found.notes) == 1 and "No column" in found.notes[0]
    assert found.sensors.rms.tolist() == pytest.approx(found.sensors.expected_rms, rel=0.06)
    bars = found.states.filter(like="_std").pow(2).to_numpy().mean()
    assert found.metrics["state_error_rms"] == pytest.approx(bars**0.5, rel=0.1)
    assert "design's loss of 0.3" in outside(lossy, log[:200], loss=0.5)[0]


def test_a_loss_that_makes_it_unstable_is_named_as_the_cause():
    parts = {"a": {"states": [0], "sensors": []}, "b": {"states": [1], "sensors": [0]}}
    model = cx.Plant.from_matrices(
        [[1.3, 0], [1, 0]], np.eye(2), [[0, 1]], subsystems=parts, period=1
    )
    log = pd.DataFrame({"y1": np.random.default_rng(0).standard_normal(400)})
    with pytest.raises(cx.Failed, match=r"unstable at that loss.*loss=0\.9"):
        cx.estimate(designed(model, seconds=1, loss=0.05), log, loss=0.9)


@pytest.mark.parametrize(
    "options", [{"loss": 1}, {"loss": "a"}, {"seed": -1}, {"loss": 0.1, "filter": "kalman"}]
)
def test_bad_options_are_refused(example, options):
    for given, words in ((options, next(iter(options))), ({"loss": 0.1}, "discrete design")):
        with pytest.raises(cx.InputError, match=words):
            cx.estimate(
                example,
                pd.DataFrame(np.eye(2, 5, -1), columns=["time", *example.network.plant.sensors]),
                **given,
            )


def test_a_log_is_held_against_the_schedule(plant):
    design = designed(scheduled(plant, [4, 2, 1], [1, 0, 0], [0, 0, 0.2]), seconds=1)
    full, k, rng = simulated(plant, 600), np.arange(600), np.random.default_rng(0)
    first, second, third = plant.sensors

    def log(due=k % 4 == 1, present=rng.random(600) > 0.2):  # noqa: B008
        read = {first: due, second: k % 2 == 0, third: present}
        return full.assign(**{name: full[name].where(at) for name, at in read.items()})

    assert not any(outside(design, log()[start:]) for start in range(4))
    (shifted,) = outside(design, log(k % 4 == 2))
    assert "expects none" in shifted and "every=" in shifted
    assert f"{first} 150" in outside(design, log(k % 2 == 1))[0]
    assert f"correction: {first} 75" in outside(design, log(k % 8 == 1))[0]
    assert f"correction: {third}" in outside(design, log(present=k % 2 == 0))[0]
    assert f"length: {third} 30" in outside(design, log(present=k // 30 != 5))[0]


def test_a_late_controller_s_error_bars_are_those_of_its_devices():
    """Commands that come late are an input leak, which error bars leave out."""
    design, rows = controller(0.1, cx.Channel(0.3)), 150
    plant = design.network.plant
    impulses = np.eye(rows * 6).reshape(rows, 6, -1)
    responses = errors(design, impulses[:, :3], impulses[:, 3:], lambda *packet: True)
    log = simulated(plant, rows).assign(**dict.fromkeys(plant.inputs, 0.0))
    bars = cx.estimate(design, log, std=True, start="rest").states.filter(like="_std")
    assert bars.to_numpy()[-1] == pytest.approx(np.linalg.norm(responses[-1], axis=1), rel=1e-4)


def test_a_design_with_a_leak_knows_what_innovations_to_expect():
    design = designed(plant := cx.plants.chain(6).sampled(0.1), leak=1e-3, seconds=1)
    sensors = cx.estimate(design, simulated(plant, 4000)).sensors
    assert design.leak and sensors.expected_rms.to_numpy() == pytest.approx(sensors.rms, rel=0.1)
