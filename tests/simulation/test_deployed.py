import dataclasses
import json
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import coopexp as cx
from coopexp.analysis.sampled_stability import growth_rate, limits
from coopexp.config.overrides import quoted
from helpers import X0, summary

QUIET = cx.Scenario(x0=X0, horizon=5)


@pytest.fixture(scope="module")
def rotation():
    """Two estimators of one state each, whose errors follow ε̇ = −ε + [[0, 2], [−2, 0]] ε."""
    plant = cx.Plant.from_matrices(
        [[-1, 2], [-2, -1]], None, np.eye(2), subsystems={"a": [0], "b": [1]}
    )
    network, zero = cx.graphs.required(cx.partitions.measured(plant)), sp.csr_array((2, 2))
    return cx.Design(network, zero, zero, sp.eye_array(2).tocsr(), 0.01, (1, 1), None)


@pytest.mark.slow
def test_short_periods_converge_to_the_continuous_error_at_first_order(example):
    scenario = dataclasses.replace(QUIET, disturbance=cx.signals.white, noise=cx.signals.white)
    ideal = cx.simulate(example, scenario)
    runs = [cx.deploy(example, cx.Deployment(h), scenario) for h in (2e-3, 2e-4)]
    coarse, fine = (abs(run.error - ideal.error).max() for run in runs)
    assert 7 < coarse / fine < 13 and fine < 0.01 * abs(ideal.error).max()
    assert runs[1].error_energy == pytest.approx(ideal.error_energy, rel=0.01)
    assert np.allclose(runs[0].x, ideal.x)


def test_each_imperfection_has_its_effect(example):
    def error(**settings):
        return cx.deploy(example, cx.Deployment(**settings), QUIET).error

    perfect, third = error(), example.network.partition.estimator == 2
    for settings in ({"delay": 0.05}, {"loss": 0.5}, {"quantum": 0.5}):
        changed = error(**settings)
        assert abs(changed - perfect).max() > 0.01
        assert (changed[:, third] == perfect[:, third]).all()  # Estimator 3 hears no one.
    for failure in ({"link": [3, 1]}, {"sensor": "y1"}):
        changed = error(failures=[{**failure, "at": 2}])
        assert (changed[:21] == perfect[:21]).all() and (changed[22] != perfect[22]).any()
    cut = [{"link": (edge + 1).tolist(), "at": 0} for edge in example.network.edges]
    assert (error(loss=1) == error(failures=cut)).all()


def test_the_limits_of_a_rotation_in_closed_form(rotation):
    # Held for h, |e⁻ʰ + 2j (1 − e⁻ʰ)| = 1 at e⁻ʰ = 3/5. Delayed, jω + 1 = 2j e^(−jωτ) at ω = √3.
    found = limits(rotation, period=1e-4, longest=10)
    assert found.period == pytest.approx(np.log(5 / 3), rel=1e-6)
    assert found.delay == pytest.approx(np.pi / 6 / 3**0.5, rel=1e-3)


@pytest.mark.parametrize("period", [0.02, 0.001])
def test_the_delay_limit_is_where_the_growth_rate_turns(rotation, period):
    lag = round(limits(rotation, period, 10).delay / period)
    before, after = (growth_rate(rotation, period, lag + k) for k in (0, 1))
    assert before.below(0) and after.at_least(0)


def test_the_growth_rate_is_that_of_the_simulation(rotation):
    deployment = cx.Deployment(period=0.02, delay=0.6)
    excited = dataclasses.replace(rotation, L=sp.csr_array(1e-6 * np.eye(2)))
    norm = cx.deploy(excited, deployment, cx.Scenario(horizon=200)).error_norm
    rate = np.log(norm[-1] / norm[-501]) / 50
    assert rate == pytest.approx(growth_rate(excited, 0.02, deployment.lag).value, rel=1e-3)


def test_the_pipeline_says_what_the_certificate_does_not_cover(coopexp):
    result = coopexp("run", "pipeline=deploy", "deployment.delay=0.1", "hydra.run.dir=a")
    assert "does not cover" in result.out
    metrics = summary("a")["metrics"]
    assert metrics["growth_rate"] < 0 < metrics["remaining_error"]
    Path("a/figures/deployed.png").unlink()
    assert coopexp("figures", "a").status == 0 and Path("a/figures/deployed.png").exists()
    assert coopexp("reproduce", "a").status == 0


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("deployment.delay=1", "pipeline=deploy"),
        ("pipeline=deploy deployment.period=0", "deployment.period"),
        ("pipeline=deploy deployment.period=1e-9", "samples"),
        ("pipeline=deploy deployment.loss=2", "probability"),
        ("pipeline=deploy deployment.failures=[{link:[1,2],at:1}]", "no link runs"),
        ("pipeline=deploy deployment.failures=[{sensor:y9,at:1}]", "no sensor named"),
        ("pipeline=deploy deployment.failures=[3]", "must be {link"),
    ],
)
def test_bad_deployments_are_named(coopexp, overrides, words):
    result = coopexp("run", *overrides.split())
    assert result.status == 2 and words in result.err


def joined(systems, sensors):
    outputs = [name for system in systems for name in system.output_labels]
    return control.interconnect(systems, inplist=list(sensors), outlist=outputs)


def test_exported_systems_joined_by_name_reproduce_the_estimates(coopexp):
    coopexp(
        "run",
        "experiment=paper",
        "pipeline=simulate",
        "noise=none",
        "disturbance=none",
        "hydra.run.dir=a",
    )
    design = cx.load_design("a")
    plant = design.network.plant
    network = joined([e.to_control() for e in cx.estimators(design)], plant.sensors)
    whole = control.series(
        control.ss(plant.A.toarray(), plant.B.toarray(), plant.C.toarray(), 0), control.ss(network)
    )
    response = control.initial_response(whole, np.linspace(0, 20, 201), [*X0, *[0] * 10])
    stored = pd.read_parquet("a/trajectories.parquet").estimate.to_numpy().reshape(201, 10)
    assert np.allclose(response.outputs.T, stored, atol=1e-6)


def test_sampled_exports_are_zero_order_holds_and_match_the_deployment(example):
    pairs = zip(cx.estimators(example), cx.estimators(example, 0.1), strict=True)
    systems = []
    for continuous, sampled in pairs:
        held = control.c2d(continuous.to_control(), 0.1)
        assert np.allclose(held.A, sampled.A) and np.allclose(held.B, sampled.B)
        systems.append(sampled.to_control())
    run, plant = cx.deploy(example, cx.Deployment(0.1), QUIET), example.network.plant
    response = control.forced_response(joined(systems, plant.sensors), run.times, plant.C @ run.x.T)
    assert np.allclose(response.outputs.T, run.x[:, example.network.partition.state] - run.error)


def test_an_unstable_period_is_warned_of(rotation, caplog):
    cx.estimators(rotation, 0.5)
    assert not caplog.text
    cx.estimators(rotation, 0.52)
    assert "unstable" in caplog.text


def test_the_three_formats_hold_the_same_models_and_the_users_names(coopexp):
    states = ["θ'[1]", "θ.(1]", "=1+1", "a b"]
    plant = [
        "plant=inline",
        f"plant.A={cx.plants.chain(2).A.toarray().tolist()}",
        "plant.measured=[0]",
    ]
    names = f"plant.states=[{','.join(map(quoted, states))}]"
    coopexp(
        "run",
        *plant,
        names,
        "partition.estimators=2",
        "pipeline=design",
        "synthesis.refine=true",
        "synthesis.refine_seconds=0.5",
        "hydra.run.dir=a",
    )
    assert coopexp("export", "a", "-o", "out").status == 0
    content = json.loads(Path("out/estimators.json").read_text(encoding="utf-8"))
    mat = scipy.io.loadmat("out/estimators.mat", simplify_cells=True)
    npz = np.load("out/estimators.npz", allow_pickle=False)
    for k, model in enumerate(content["estimators"]):
        assert np.array_equal(model["A"], npz[f"A_{k}"]) and np.array_equal(
            model["A"], mat["estimators"][k]["A"]
        )
        assert model["states"] == list(npz[f"states_{k}"]) == list(mat["estimators"][k]["states"])
    assert [s for model in content["estimators"] for s in model["states"]] == states
    assert content["wiring"] == mat["wiring"] and len(content["wiring"]) == 2
    models = cx.estimators(design := cx.load_design("a"))
    poles = joined([m.to_control() for m in models], models[0].inputs[:1]).poles()
    assert np.sort_complex(poles) == pytest.approx(
        np.sort_complex(np.linalg.eigvals(design.error_system.A.toarray()))
    )


def test_nothing_is_exported_without_a_certificate_that_holds(coopexp, run):
    gains = pd.read_parquet(run / "gains.parquet")
    gains.assign(value=-gains.value).to_parquet(run / "gains.parquet")
    assert coopexp("export", run).status == 3 and not (run / "export").exists()
