import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.diagnosis.remedies import unadvised
from helpers import EXAMPLE, star_holds, wired

NETWORK = wired(cx.plants.paper())


def example_design(**changes):
    return cx.synthesis.multipliers(NETWORK, cx.Spec(**{**EXAMPLE, **changes}))


# Reference levels come from an independent script with one constraint for each estimator.
@pytest.mark.parametrize(
    ("pi", "limit", "level"),
    [
        (0.1, None, 1.6274),
        (0.1, 100, 1.7705),
        ([5.75, 0.0988, 0.307, 0.102], None, 0.663),
        (None, None, 0.5877),
        (None, 100, 0.6133),
    ],
)
def test_levels_of_the_example(pi, limit, level):
    spec = cx.Spec(**EXAMPLE, gain_limit=limit)
    design = (
        cx.synthesis.paper(NETWORK, spec, pi) if pi else cx.synthesis.multipliers(NETWORK, spec)
    )
    assert design.level == pytest.approx(level, rel=0.005)
    assert design.max_gain <= (limit or np.inf)
    assert star_holds(design)


@pytest.mark.parametrize(
    ("plant", "pi", "level"),
    [
        (cx.plants.chain(10), 0.1, 3.249),
        (cx.plants.chain(10), None, 2.4625),
        (cx.plants.chain(1000), None, 2.4917),
        (cx.plants.mesh(4), 0.1, 4.120),
        (cx.plants.mesh(4), None, 3.190),
        (cx.plants.mesh(32), None, 3.405),
        (cx.plants.platoon(10), None, 9.177),
        (cx.plants.platoon(100), None, 94.88),
        (cx.plants.heat(8), None, 2.664),
    ],
)
def test_levels_of_the_generated_plants(plant, pi, level):
    network, spec = wired(plant), cx.Spec(gain_limit=100)
    design = (
        cx.synthesis.paper(network, spec, pi) if pi else cx.synthesis.multipliers(network, spec)
    )
    assert design.level == pytest.approx(level, rel=0.005)


def test_full_order_estimators_on_a_ring():
    network = cx.graphs.ring(cx.partitions.full(cx.plants.paper()))
    design = cx.synthesis.multipliers(network, cx.Spec(**EXAMPLE, gain_limit=100))
    assert design.level == pytest.approx(0.3533, rel=0.005)
    assert cx.evaluate(design).central_level == pytest.approx(0.2986, rel=0.001)


def test_one_estimator_reaches_the_central_level():
    plant = cx.Plant.from_matrices([[0, 1], [-1, -0.2]], [0, 1], [1, 0], noise=0.3)
    design = cx.synthesis.multipliers(wired(plant), cx.Spec(alpha=1e-6, gain_limit=None))
    assert design.level == pytest.approx(cx.evaluate(design).central_level, rel=1e-3)


def test_automatic_gains_are_modest_and_cost_under_five_percent():
    design = example_design()
    assert 0.5877 < design.level < 1.05 * 0.5877
    assert design.max_gain < 300


@pytest.mark.parametrize(("free", "fixed"), [("gamma", "omega"), ("omega", "gamma")])
def test_one_sided_objectives_are_on_the_edge_of_feasibility(free, fixed):
    design = example_design(objective=free, gain_limit=100)
    least = getattr(design, free)
    assert getattr(design, fixed) == EXAMPLE[fixed]
    assert example_design(objective="feasible", gain_limit=100, **{free: 1.01 * least}).level == 1
    with pytest.raises(cx.Infeasible):
        example_design(objective="feasible", gain_limit=100, **{free: 0.95 * least})


def test_weights_in_every_form():
    by_list = example_design(weight=[4] * 9, gain_limit=100)
    matrices = example_design(weight=[4 * np.eye(n) for n in (2, 3, 2, 3)], gain_limit=100)
    assert [by_list.level, matrices.level] == pytest.approx([2 * 0.6133] * 2, rel=0.005)
    one_state = example_design(weight={"x23": 1, "*": 0})
    assert one_state.W.diagonal().tolist() == [0, 0, 0, 0, 1, 0, 0, 1, 0, 0]
    assert star_holds(one_state)
    assert star_holds(example_design(weight={"1": [[1, 1], [1, 1]]}))


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        (-1, "positive"),
        (0, "zero everywhere"),
        ({"x99": 1}, "no state named"),
        ([1, 2], "9 states"),
        ({"1": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"1": [[1, 2], [0, 1]]}, "symmetric"),
        ({"2": [[1]]}, "3 × 3"),
    ],
)
def test_bad_weights(weight, words):
    with pytest.raises(cx.InputError, match=words):
        example_design(weight=weight)


@pytest.mark.parametrize("limit", [None, 100])
def test_infeasible_is_an_answer(limit):
    with pytest.raises(cx.Infeasible, match="block"), unadvised():
        cx.synthesis.paper(NETWORK, cx.Spec(**EXAMPLE, gain_limit=limit), pi=1)


def test_scs_certifies_the_example():
    design = example_design(solver=cx.Solver("scs"))
    assert design.level < 0.62
    assert star_holds(design)


@pytest.mark.parametrize(
    "solver",
    [
        cx.Solver("scs", {"eps_abs": 0.5, "eps_rel": 0.5}),
        cx.Solver("scs", {"eps_abs": 1e-3, "eps_rel": 1e-3}),
        cx.Solver("scs", {"max_iters": 10}),
        cx.Solver("clarabel", {"max_iter": 1}),
        cx.Solver("clarabel", {"tol_feas": 0.5, "tol_gap_abs": 9, "tol_gap_rel": 9}),
    ],
)
def test_a_careless_solver_fails_or_is_right(solver):
    try:
        with unadvised():
            design = example_design(solver=solver, gain_limit=None)
    except cx.Failed as failure:
        assert "certificate check" in str(failure)
    else:
        assert star_holds(design)
        assert design.level > 0.587


@pytest.mark.parametrize(
    ("name", "key", "setting"),
    [
        ("clarabel", "direct_solve_method", "foo"),
        ("clarabel", "max_iter", -1),
        ("clarabel", "verbose", "loud"),
        ("scs", "alpha", 5),
        ("scs", "colour", 1),
    ],
)
def test_a_refused_option_is_named(name, key, setting):
    with pytest.raises(cx.InputError, match=f"options..{key}..`: {name.upper()} refuses"):
        example_design(solver=cx.Solver(name, {"verbose": False, key: setting}))


@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_verbose_shows_the_solver_at_work(name, capfd):
    spec = cx.Spec(gain_limit=10, solver=cx.Solver(name, {"verbose": True}))
    cx.synthesis.multipliers(wired(cx.plants.chain(2)), spec)
    assert name in capfd.readouterr().out.lower()
