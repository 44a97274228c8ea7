"""The C's start and its estimate after the reading, against the library's."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from helpers import every_link


@pytest.fixture(scope="module")
def design():
    design = every_link(0.1)
    plant = design.network.plant
    started = dataclasses.replace(plant, x0=np.linspace(-3, 5, plant.n))
    partition = dataclasses.replace(design.network.partition, plant=started)
    network = dataclasses.replace(design.network, partition=partition)
    return dataclasses.replace(design, network=network)


def samples(design, missing=0.3):
    plant, rng = design.network.plant, np.random.default_rng(0)
    u, y = (point + rng.standard_normal((60, len(point))) for point in plant.offsets[1:])
    y[1:][rng.random(y[1:].shape) < missing] = np.nan
    return pd.DataFrame(np.c_[u, y], columns=[*plant.inputs, *plant.sensors])


@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-10), ("float", 1e-3)])
def test_every_start_and_estimate_is_the_librarys(design, compiled, real, tolerance):
    replay, log, plant = compiled(design, real=real), samples(design), design.network.plant
    for estimate in ("predicted", "filtered"):
        for start in ("auto", "rest", f"{plant.states[1]}=40"):
            ours = cx.estimate(design, log, estimate=estimate, start=start).states.to_numpy()
            found = replay(log, "--estimate", estimate, "--start", start)
            assert found == pytest.approx(ours[:, 1:], abs=tolerance)
    stepper = cx.Stepper(design, start="fit", estimate="filtered")
    rows = [stepper.step(r[list(plant.sensors)], r[list(plant.inputs)]) for _, r in log.iterrows()]
    found = replay(log, "--start", "fit", "--estimate", "filtered")
    assert found == pytest.approx(np.array(rows), abs=tolerance)


def test_an_innovation_of_zero_is_not_a_missing_one(design, compiled):
    log, plant = samples(design, 0)[:1], design.network.plant
    replay, (_, u, y) = compiled(design), plant.offsets
    for k in range(len(y)):
        log.iloc[0] = np.r_[u, y + (np.arange(len(y)) == k)]
        ours = cx.estimate(design, log, estimate="filtered", start="rest").states.to_numpy()
        assert replay(log, "--estimate", "filtered", "--start", "rest") == pytest.approx(
            ours[:, 1:]
        )
    for flags in (["--start", "nobody=1"], ["--start"], ["--estimate", "smoothed"], ["x", "auto"]):
        assert replay.fed(b"", *flags).returncode == 2
    assert b"every reading" in replay.fed(b"," * (log.shape[1] - 1), "--start", "fit").stderr


def test_two_precise_sensors_of_one_state(compiled):
    plant = cx.Plant.from_matrices([[0.9]], [1], [[1], [1]], noise=1e-5, period=1)
    replay = compiled(cx.design(plant), real="float")
    found = replay([[3, 3], [np.nan, 5], [7, 7]], "--estimate", "filtered")
    assert found[:, 0] == pytest.approx([3, 5, 7], abs=1e-3)
