import pickle
import re

import control
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.analysis.unseen import locally_undetectable, unseen_modes
from helpers import EXAMPLE, random_network, star_holds, wired

INTEGRATORS = [[0, 1], [0, 0]]


def test_an_undetectable_mode_is_named_before_solving(monkeypatch):
    monkeypatch.setattr("coopexp.synthesis.lmi.multipliers.solve", None)
    A = la.block_diag(INTEGRATORS, INTEGRATORS)
    plant = cx.Plant.from_matrices(A, [0, 1, 0, 1], [1, 0, 0, 0], states=["p", "v", "q", "w"])
    with pytest.raises(cx.Infeasible, match=r"undetectable.*mode at 0, in q, w,"):
        cx.synthesis.multipliers(wired(plant), cx.Spec())


def test_an_unseen_mode_gives_the_largest_alpha():
    network = wired(cx.Plant.from_matrices(np.diag([-1, -0.002]), [1, 1], [1, 0]))
    with pytest.raises(cx.Infeasible, match=r"-0.002, in x2.*largest possible α is 0.004\."):
        cx.synthesis.multipliers(network, cx.Spec(alpha=0.01))
    assert star_holds(cx.synthesis.multipliers(network, cx.Spec(alpha=0.0039)))


def test_gaps_alone_do_not_show_where_a_platoon_is():
    platoon = cx.plants.platoon(6)
    assert not unseen_modes(platoon.A, platoon.C)
    mode = unseen_modes(platoon.A, platoon.C[1:])[0]
    assert (mode.pole, mode.states.tolist()) == (0, [0, 2, 4, 6, 8, 10])


@given(st.integers(0, 10**6))
@settings(max_examples=60)
def test_unseen_modes_are_those_of_the_observability_matrix_in_any_units(seed):
    plant, rng = random_network(seed).plant, np.random.default_rng(seed)
    A, C = plant.A.toarray() + np.diag(rng.uniform(-1, 1, plant.n)), plant.C.toarray()
    hidden = la.null_space(control.obsv(A, C), 1e-13) if len(C) else np.eye(plant.n)
    poles = la.eigvals(hidden.T @ A @ hidden) if hidden.size else np.zeros(0)
    expected = sorted(p.real for p in poles if p.real >= 0 and p.imag >= 0)
    d = 10 ** rng.uniform(-2, 2, plant.n)
    found = unseen_modes(sp.csr_array(A * d / d[:, None]), sp.csr_array(C * d))
    assert sorted(mode.pole.real for mode in found) == pytest.approx(expected)


def test_the_graph_pipeline_reports_who_depends_on_links(coopexp):
    result = coopexp("run", "pipeline=graph", "hydra.run.dir=out")
    assert "locally undetectable estimators: 2\n" in result.out
    table = pd.read_parquet("out/diagnosis.parquet")
    assert table.detectable.tolist() == [True, False, True, True]
    assert table.order.tolist() == [2, 3, 2, 3]
    followers = locally_undetectable(cx.partitions.measured(cx.plants.platoon(500)))
    assert followers.tolist() == list(range(1, 500))


def test_the_remedy_that_is_named_works():
    network = wired(cx.plants.paper())
    with pytest.raises(cx.Infeasible, match="block") as refusal:
        cx.synthesis.multipliers(network, cx.Spec(alpha=50, gain_limit=None))
    remedy = pickle.loads(pickle.dumps(refusal.value)).remedies[0]
    changes = {setting.name: setting.value for setting in remedy.settings}
    design = cx.synthesis.multipliers(network, cx.Spec(**changes, gain_limit=None))
    assert list(changes) == ["alpha"] and f"level {design.level:.4g} " in remedy.effect


def test_a_gain_limit_that_is_too_low_is_found_out():
    network = wired(cx.Plant.from_matrices([[5]], [1], [1]))
    with pytest.raises(cx.Infeasible, match="Try `gain_limit=100`, which gave level"):
        cx.synthesis.multipliers(network, cx.Spec(gain_limit=1))


def test_more_overlap_is_tried():
    # Only x1 is measured, and only estimator 2 holds the unstable x2 that drives it.
    parts = {"a": ["x1"], "b": ["x2"]}
    plant = cx.Plant.from_matrices([[-1, 1], [0, 1]], [0, 1], [1, 0], subsystems=parts)
    with pytest.raises(cx.Infeasible, match=r"Estimator b blocks.*Try `partitions.overlap`"):
        cx.synthesis.multipliers(wired(plant), cx.Spec())
    wider = cx.graphs.overlap(cx.partitions.overlap(plant))
    assert star_holds(cx.synthesis.multipliers(wider, cx.Spec()))


def test_an_oversized_estimator_names_its_sensor():
    plant = cx.Plant.from_matrices(-np.eye(70), np.ones(70), np.ones(70), sensors=["sum"])
    with pytest.raises(cx.InputError, match=r"sensor sum reads 70.*`synthesis.auto`"):
        cx.synthesis.multipliers(wired(plant), cx.Spec())


def test_a_costly_alpha_gets_a_notice(caplog):
    plant = cx.Plant.from_matrices([[-0.001]], [1e-5], [1e-3])
    cx.synthesis.central(wired(plant), cx.Spec())
    assert "slower than α/2" in caplog.text and "`alpha=9" in caplog.text


@given(st.integers(0, 10**6), st.sampled_from(["auto", None, 30]))
@settings(max_examples=40)
def test_any_network_gets_a_certificate_or_an_explanation(seed, limit):
    try:
        design = cx.synthesis.multipliers(random_network(seed), cx.Spec(gain_limit=limit))
    except cx.Infeasible as refusal:
        assert re.search(r"sensor sees the mode at|block.*(tried|trial)", str(refusal))
    else:
        assert star_holds(design)


def in_units(states=1.0, time=1.0):
    base, d = cx.plants.paper(), np.ones(9) * states
    A, B, C = base.A.toarray() * d[:, None] / d, base.B.toarray() * d[:, None], base.C.toarray() / d
    return wired(cx.Plant.from_matrices(A / time, B / time, C, subsystems=base.subsystems))


@pytest.mark.parametrize("d", [np.logspace(-3, 3, 9), np.repeat([1, 1e3, 1e-3, 1], [2, 3, 2, 2])])
def test_the_level_does_not_depend_on_the_units_of_states(d):
    spec = cx.Spec(**EXAMPLE, gain_limit=None, weight=list(d**-2.0))
    assert cx.synthesis.multipliers(in_units(d), spec).level == pytest.approx(0.5877, rel=0.002)
    assert star_holds(cx.synthesis.multipliers(in_units(d), cx.Spec(**EXAMPLE)))


def test_the_level_does_not_depend_on_the_unit_of_time():
    spec = cx.Spec(**{**EXAMPLE, "alpha": 1e-4}, gain_limit=None)
    design = cx.synthesis.multipliers(in_units(time=1000), spec)
    assert design.level == pytest.approx(0.5877, rel=0.002)


def test_a_badly_scaled_cascade():
    A = -np.diag([0.0049719, 0.021312, 0.050272, 0.019124, 0.019124])
    A += np.diag([180, 8.8033e-5, 0.45191, 0.019124], 1)
    network = wired(cx.Plant.from_matrices(A, np.eye(5)[4], np.eye(5)[0]))
    design = cx.synthesis.multipliers(network, cx.Spec(gain_limit=100))
    assert star_holds(design) and design.max_gain <= 100
    assert cx.evaluate(design).central_level == pytest.approx(11.55, rel=1e-3)
    assert 11.55 < design.level < 13.43


@pytest.mark.parametrize(("seed", "weight"), [(24, 1), (1032, [1, 0, 1, 1])])
def test_a_fixed_limit_stands_in_where_modest_gains_are_ill_conditioned(seed, weight):
    spec = cx.Spec(gamma=20, omega=20, weight=weight)
    assert star_holds(cx.synthesis.multipliers(random_network(seed), spec))
