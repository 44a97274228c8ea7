import runpy

import control
import numpy as np
import pytest

import coopexp as cx
from coopexp.analysis.bounds import least_level
from coopexp.analysis.filtering import Filtering
from coopexp.numerics.gains import budget
from coopexp.numerics.time import time_of
from coopexp.synthesis.diagnosis.decay import automatic_alpha
from coopexp.synthesis.riccati.costs import Entropy
from helpers import ROOT, wired

random_plant = runpy.run_path(str(ROOT / "benchmarks" / "draws.py"))["random_plant"]


def own(plant):
    return cx.graphs.required(cx.partitions.own(plant))


def single(plant):
    return cx.graphs.required(cx.partitions.single(plant))


def sparse(network=None, gain_limit="auto", **settings):
    network = network or own(cx.plants.paper())
    return cx.synthesis.sparse(network, cx.Spec(gain_limit=gain_limit), **settings)


def innovations(design):
    return design.network.links.counts()["innovation"]


def excess(design):
    return design.level / least_level(design)


def error_system(design, c=1):
    s = design.error_system
    B = np.hstack([s.B_v.toarray() / np.sqrt(c), s.B_eta.toarray()])
    return control.ss(s.A.toarray(), B, np.eye(len(B)), 0, design.network.plant.period or 0)


@pytest.mark.parametrize(
    ("plant", "least", "links"),
    [
        (cx.plants.paper(), 1.839, 5),
        (cx.plants.platoon(10), 6.769, 2),
        (cx.plants.paper().sampled(0.1), 1.970, 7),
    ],
)
def test_few_links_come_near_the_bound(plant, least, links):
    design = sparse(wired(plant))
    assert design.network.partition.size == plant.n and innovations(design) <= links
    assert least_level(design) == pytest.approx(least, rel=1e-3) and excess(design) <= 1.1
    norm = control.linfnorm(error_system(design, design.error_system.c))[0]
    assert 0.9 * design.level < norm < design.level
    assert not design.L.toarray()[
        design.network.heard.toarray()[design.network.partition.estimator] == 0
    ].any()


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(2, 8))
def test_random_detectable_plants(seed, discrete):
    network = own(random_plant(seed, discrete))
    design = cx.synthesis.sparse(network, cx.Spec(alpha=automatic_alpha(network, cx.Spec())))
    result = cx.evaluate(design)
    assert cx.check(design) and 1 <= result.excess <= 1.1
    assert result.central_level <= result.true_level * 1.001 and result.decay_rate > design.alpha
    assert result.kalman_rms_error <= result.rms_error * (1 + 1e-6)


@pytest.mark.parametrize("period", [None, 0.3])
@pytest.mark.parametrize("t", [np.inf, 8.0])
@pytest.mark.parametrize("noisy", [None, np.array([True, False, True])])
def test_the_gradient_is_that_of_the_cost(period, t, noisy):
    rng = np.random.default_rng(1)
    A, B, C, L, V = (0.3 * rng.standard_normal(s) for s in ((4, 4), (4, 2), (3, 4), (4, 3), (4, 3)))
    problem = Filtering(
        time_of(period), A - np.eye(4) * (not period), B, C, np.diag([1.0, 2, 3, 4])
    )
    cost = Entropy.around(problem, L, t, noisy=noisy)
    rise = cost(L + 1e-6 * V, t).cost - cost(L - 1e-6 * V, t).cost
    assert np.vdot(cost(L, t).gradient, V) == pytest.approx(rise / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("period", "least"), [(None, 1.8386), (1e-6, 1.8386), (0.01, 1.8498), (0.1, 1.9701)]
)
@pytest.mark.parametrize("method", [cx.synthesis.sparse, cx.synthesis.central])
def test_one_estimator_at_any_period(method, period, least):
    plant = cx.plants.paper().sampled(period) if period else cx.plants.paper()
    design = method(single(plant), cx.Spec(gain_limit=None))
    assert least_level(design) == pytest.approx(least, rel=1e-3) and excess(design) < 1.03


@pytest.mark.parametrize("A", [[[0.5, 1], [0, -1.1]], [[0, 1], [0, 0]], [[-1, 1], [0, 1]]])
def test_delays_and_negative_eigenvalues(A):
    plant = cx.Plant.from_matrices(A, np.eye(2), [1, 0], period=0.1)
    assert excess(sparse(cx.graphs.required(cx.partitions.own(plant, estimators=2)))) <= 1.1


@pytest.mark.parametrize(("period", "kalman"), [(None, control.lqe), (0.1, control.dlqe)])
def test_the_variance(period, kalman):
    plant = cx.plants.paper(noise=[1, 2, 0.5, 3])
    plant = plant.sampled(period) if period else plant
    A, B, C = (M.toarray() for M in (plant.A, plant.B, plant.C))
    L, X, _ = kalman(A, B, C, np.eye(2), np.diag(plant.noise**2))
    assert sparse(single(plant), norm="h2").L.toarray() == pytest.approx(L, rel=1e-3, abs=1e-6)
    design = sparse(own(plant), norm="h2")
    result = cx.evaluate(design)
    assert result.rms_error == pytest.approx(control.norm(error_system(design), 2), rel=1e-6)
    assert result.kalman_rms_error == pytest.approx(np.trace(X) ** 0.5, rel=1e-6)
    assert result.rms_error <= 1.1 * result.kalman_rms_error and innovations(design) <= 4


def test_a_kalman_filter_that_is_too_slow_is_named(caplog):
    design = sparse(single(cx.Plant.from_matrices([[0]], [0.001], [1])), norm="h2")
    assert design.L[0, 0] == pytest.approx(0.005, rel=0.05)
    assert "lower `alpha`" in caplog.text


def test_the_level_falls_with_the_links(untimed):
    designs = [sparse(links=0), sparse(links=2, seconds=5), sparse(share=1)]
    assert [innovations(design) for design in designs] == [0, 2, 12]
    assert (np.array([excess(design) for design in designs]) < [3, 1.2, 1.011]).all()


@pytest.mark.parametrize("plant", [cx.plants.read(ROOT / "examples/rooms.yaml"), cx.plants.paper()])
def test_a_number_of_links_is_no_worse_than_the_design_that_has_it(plant, untimed):
    spec = cx.Spec(alpha=automatic_alpha(network := own(plant), cx.Spec()))
    free = cx.synthesis.sparse(network, spec)
    counted = cx.synthesis.sparse(network, spec, links=innovations(free), seconds=30)
    assert innovations(counted) <= innovations(free) and counted.level <= free.level


def test_innovations_can_be_kept_to_the_graph(caplog):
    network = own(cx.plants.grid("case9"))
    design = sparse(network, reach="graph", within=1.001)
    assert np.array_equal(design.network.edges, network.edges)
    assert excess(design) < 1.15 and "`reach='any'`" in caplog.text


def test_a_gain_limit_is_kept_and_named(caplog):
    design = sparse(gain_limit=3)
    assert design.max_gain <= 3 and excess(design) < 1.4 and "limit of 3 binds" in caplog.text
    with pytest.raises(cx.Failed, match=r"raise `gain_limit`"):
        sparse(single(cx.Plant.from_matrices([[2]], [1], [1])), gain_limit=1)


@pytest.mark.parametrize("objective", ["gamma", "omega", "feasible"])
def test_other_objectives(objective):
    spec = cx.Spec(gamma=4, omega=5, objective=objective)
    design, central = (
        method(single(cx.plants.paper()), spec)
        for method in (cx.synthesis.sparse, cx.synthesis.central)
    )
    assert (design.gamma == 4 or objective == "gamma") and (
        design.omega == 5 or objective == "omega"
    )
    assert spec.objective_of(design) <= 1.1 * spec.objective_of(central)


def test_a_count_of_steps_ends_a_long_search_at_the_same_design(untimed):
    first, second = sparse(seconds=0.2), sparse(seconds=0.2)
    assert (first.L != second.L).nnz == 0 and not first.tuning and innovations(first) < 12


@pytest.mark.parametrize("reason", ["interrupted", "out of time"])
def test_a_search_that_is_cut_short_keeps_its_best_design(reason, monkeypatch, caplog):
    spend = budget.Budget.spend

    def cut(self):
        if self.used == 40:
            if reason == "interrupted":
                raise KeyboardInterrupt
            self.began = -np.inf
        spend(self)

    monkeypatch.setattr(budget.Budget, "spend", cut)
    design = sparse()
    assert cx.check(design) and excess(design) <= 1.1 and innovations(design) < 12
    assert "stopped_early" in design.tuning and reason in caplog.text


@pytest.mark.parametrize(
    "settings",
    [
        *({"within": value} for value in (1, 0.1, "x", np.nan)),
        *({"reach": "all"}, {"norm": "H2"}, {"seconds": 0}, {"links": -1}, {"share": 2}),
        {"links": 1, "share": 0.5},
    ],
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(cx.InputError, match=f"`{next(iter(settings))}`"):
        sparse(**settings)


def test_a_plant_that_is_too_large_is_refused_at_once():
    with pytest.raises(cx.InputError, match="1,200 states"):
        sparse(own(cx.plants.chain(601)))


def test_local_filters_in_discrete_time_tend_to_the_continuous_ones():
    plant, T = cx.plants.chain(3), 1e-4
    discrete = cx.Plant.from_matrices(
        np.eye(6) + T * plant.A.toarray(),
        T * plant.B,
        plant.C,
        subsystems=plant.subsystems,
        period=T,
    )
    L, L_T = (
        cx.synthesis.decentralized(wired(p), cx.Spec()).L.toarray() for p in (plant, discrete)
    )
    assert pytest.approx(L, rel=0.03) == L_T / T


@pytest.mark.parametrize("dust", [0, 1e-16, 1e-60])
def test_a_tiny_entry_changes_nothing(dust):
    A, B, C = np.array([[0.9, dust], [0, 0.5]]), np.ones((2, 1)), np.array([[1.0, 0]])
    L, X, _ = control.dlqe(np.diag([0.9, 0.5]), B, C, 1, 1)
    design = sparse(single(cx.Plant.from_matrices(A, B, C, period=1.0)), norm="h2")
    assert design.L.toarray() == pytest.approx(L, rel=1e-3)
    assert cx.evaluate(design).kalman_rms_error == pytest.approx(np.trace(X) ** 0.5, rel=1e-6)


@pytest.mark.parametrize(("objective", "fixed"), [("gamma", "omega"), ("omega", "gamma")])
@pytest.mark.parametrize("seed", range(4))
def test_one_attenuation_is_lowered_where_the_other_is_ample(seed, objective, fixed):
    rng = np.random.default_rng(seed)
    A, B, C = (rng.standard_normal(shape) for shape in ((3, 3), (3, 1), (1, 3)))
    network = single(cx.Plant.from_matrices(A - np.eye(3), B, C))
    level = cx.synthesis.central(network, cx.Spec()).level
    spec = cx.Spec(objective=objective, **{fixed: 3 * level})
    for method in (cx.synthesis.central, cx.synthesis.sparse):
        assert getattr(method(network, spec), objective) < 1.1 * level


def test_edges_that_the_owners_need_are_named(caplog):
    network = cx.graphs.explicit(cx.partitions.measured(cx.plants.chain(2)), [], repair="hold")
    sparse(network, reach="graph")
    assert "edges that the graph lacks: 1 → 2, 2 → 1" in caplog.text
