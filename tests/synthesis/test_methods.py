import functools
import itertools

import control
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.synthesis.diagnosis.remedies import unadvised
from helpers import EXAMPLE, X0, random_network, star_holds, summary, wired

NETWORK = wired(cx.plants.paper())
LIMITED = cx.Spec(**EXAMPLE, gain_limit=100)


@pytest.mark.parametrize(("limit", "level"), [(None, 0.4905), (100, 0.5028)])
def test_joint_levels_of_the_example(limit, level):
    design = cx.synthesis.joint(NETWORK, cx.Spec(**EXAMPLE, gain_limit=limit))
    assert design.level == pytest.approx(level, rel=0.002)
    assert star_holds(design)


def test_joint_stays_sparse_and_refuses_what_would_not_fit():
    spec = cx.Spec(gain_limit=100)
    assert cx.synthesis.joint(wired(cx.plants.chain(1000)), spec).level < 2.4917 * 1.001
    assert cx.synthesis.joint(wired(cx.plants.grid("case9")), spec).level < 9.762 * 1.001
    with pytest.raises(cx.InputError, match=r"synthesis.multipliers"):
        cx.synthesis.joint(wired(cx.plants.mesh(80)), spec)


def test_pi_is_found_for_each_estimator():
    design = cx.synthesis.paper(NETWORK, cx.Spec(**EXAMPLE, gain_limit=None))
    assert 0.5877 < design.level < 0.665
    again = cx.synthesis.paper(NETWORK, cx.Spec(**EXAMPLE, gain_limit=None), design.tuning["pi"])
    assert again.level == pytest.approx(design.level, rel=1e-4)


@given(st.integers(0, 10**6))
@settings(max_examples=8)
def test_the_methods_are_ordered(seed):
    network, spec, designs = random_network(seed), cx.Spec(gain_limit=50), {}
    for name, arguments in {"paper": [0.5], "multipliers": [], "joint": [], "central": []}.items():
        try:
            with unadvised():
                designs[name] = getattr(cx.synthesis, name)(network, spec, *arguments)
        except cx.Infeasible:
            assert not designs or name == "central"  # What a weaker method proves, the next does.
    assume("joint" in designs)
    designs["refined"] = cx.synthesis.refine(designs["joint"], spec, seconds=0.3)
    levels = [d.level for name, d in designs.items() if name != "central"]
    assert all(b <= a * 1.005 + 2e-3 for a, b in itertools.pairwise(levels))
    for design in designs.values():
        result = cx.evaluate(design)
        assert star_holds(design) and design.max_gain <= 50
        # Where no disturbance enters, the bound is 0 and is left out.
        assert result.true_level < 1e-5 or result.central_level <= result.true_level * 1.001
        assert result.true_level <= design.level


def test_central_is_the_riccati_filter_of_a_scalar_plant():
    # For ẋ = −a x + v, y = x + η the least level is 1/√(1 + (a − α/2)²).
    network = wired(cx.Plant.from_matrices([[-2]], [1], [1]))
    design = cx.synthesis.central(network, cx.Spec(alpha=1, gain_limit=None))
    assert design.level == pytest.approx((1 + 1.5**2) ** -0.5, rel=0.003)


def test_central_backs_off_to_a_gain_limit_or_says_that_it_cannot():
    free, held = (
        cx.synthesis.central(NETWORK, cx.Spec(**EXAMPLE, gain_limit=k)) for k in (None, 10)
    )
    assert held.max_gain == pytest.approx(10, rel=0.01) and held.max_gain <= 10
    assert free.level < held.level and star_holds(held)
    with pytest.raises(cx.Infeasible, match="cannot meet the gain limit"):
        cx.synthesis.central(NETWORK, cx.Spec(**EXAMPLE, gain_limit=1))


def test_without_links_estimator_2_diverges(coopexp):
    design = cx.synthesis.decentralized(NETWORK, LIMITED)
    # A steady v2 holds x31 at 10, so x23 is a ramp, of which estimator 2 learns nothing.
    steady = functools.partial(cx.signals.pulse, size=[0, 10], start=0, duration=200)
    error = cx.simulate(design, cx.Scenario(x0=X0, horizon=200, disturbance=steady)).error
    second = abs(error[:, design.network.partition.estimator == 1]).max(axis=1)
    assert second[-1] > 1000 and second[-1] > 1.7 * second[1000]
    result = coopexp("run", "experiment=paper", "synthesis=decentralized", "hydra.run.dir=a")
    assert (result.status, summary("a")["status"]) == (0, "uncertified")
    assert "no certificate" in result.out
    assert coopexp("verify", "a").status == 3


def test_refinement_of_the_example(example, untimed):
    design = cx.synthesis.refine(example, LIMITED, seconds=6)
    assert design.level < 0.325 and design.max_gain <= 100 and star_holds(design)
    s = design.error_system
    shifted = control.ss(
        s.A.toarray() + 0.05 * np.eye(10), s.inputs(11.1, 8.4).toarray(), np.eye(10), 0
    )
    assert design.level == pytest.approx(control.linfnorm(shifted)[0], rel=0.004)
    assert (np.diff(design.history["refine_level"]) <= 0).all()


def test_refinement_without_time_is_no_worse_than_its_start(example):
    assert cx.synthesis.refine(example, LIMITED, seconds=1e-6).level <= example.level


def test_refinement_lowers_gamma_at_a_fixed_omega(untimed):
    spec = cx.Spec(**EXAMPLE, gain_limit=100, objective="gamma")
    start = cx.synthesis.multipliers(NETWORK, spec)
    design = cx.synthesis.refine(start, spec, seconds=2)
    assert design.omega == 8.4 and design.gamma < 0.8 * start.gamma and star_holds(design)


def test_refinement_starts_where_no_lmi_is_feasible(coopexp):
    overrides = "plant=grid plant.path=case9 pipeline=design synthesis.gain_limit=2"
    assert coopexp("run", *overrides.split()).status == 3
    refined = "synthesis.refine=true synthesis.refine_seconds=8 hydra.run.dir=a"
    assert coopexp("run", *overrides.split(), *refined.split()).status == 0
    assert summary("a")["metrics"]["level"] < 2.8
    assert coopexp("verify", "a").status == 0
