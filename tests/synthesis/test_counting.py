"""Under the plain counting, the level bounds the H∞ norm as python-control computes it."""

import contextlib
import runpy
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.synthesis import shares
from coopexp.synthesis.problem import Problem
from helpers import ROOT, random_network, wired

draws = runpy.run_path(str(ROOT / "benchmarks" / "draws.py"))
random_plant, control_norm = draws["random_plant"], draws["control_norm"]
PLAIN = cx.Spec(counting="plain", gain_limit=100)


def plus(plant, extra):
    return replace(plant, B=sp.csr_array(plant.B.toarray() + extra))


def windy(size=4):
    """A chain whose first disturbance pushes every mass, and the last one hardest."""
    chain = cx.plants.chain(size)
    push = chain.B.sum(axis=1) * np.linspace(1, 5, chain.n)
    return plus(chain, np.outer(push, np.eye(size)[0]))


@pytest.mark.parametrize("change", [lambda p: p.sampled(0.01), lambda p: plus(p, 1e-30)])
def test_a_filled_B_leaves_the_chain_near_one_filter(change):
    design = cx.design(change(cx.plants.chain(10)))
    found = cx.evaluate(design)
    assert found.least_level == pytest.approx(2.19, abs=0.005)
    assert found.hinf_norm == pytest.approx(control_norm(design), rel=1e-4)
    assert found.hinf_norm <= design.level <= 1.1 * 2.19


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_level_of_a_random_plant_bounds_its_norm(seed, discrete):
    design = cx.design(random_plant(seed, discrete))
    assert control_norm(design) <= design.level


@pytest.mark.parametrize("period", [None, 0.1])
def test_the_level_of_the_local_lmis_bounds_the_norm(period):
    designs = []
    for seed in (1, 4, 6, 9, 10):
        with contextlib.suppress(cx.Infeasible):
            designs.append(cx.synthesis.multipliers(random_network(seed, period), PLAIN))
    assert len(designs) >= 3 and all(control_norm(d) <= d.level for d in designs)


@pytest.fixture(scope="module")
def best():
    return cx.synthesis.multipliers(wired(windy()), PLAIN)


@pytest.mark.parametrize(
    ("method", "settings", "low", "high"),
    [
        ("joint", {}, 0.8, 1.0),
        ("paper", {}, 0.999, 1.02),
        ("distributed", {"tolerance": 0.01}, 0.999, 1.02),
        ("patches", {"size": 2}, 0.999, 1.02),
        ("energy", {"rounds": 2}, 0.8, 1.1),
        ("sparse", {}, 0.7, 1.0),
    ],
)
def test_every_method_shares_a_disturbance(best, method, settings, low, high):
    design = getattr(cx.synthesis, method)(best.network, PLAIN, **settings)
    assert design.counting == "plain" and control_norm(design) <= design.level
    assert low < design.level / best.level < high


def test_variable_shares_beat_fixed_ones(best, monkeypatch):
    monkeypatch.setattr(shares, "MAX_SHARERS", 3)
    fixed = cx.synthesis.multipliers(best.network, PLAIN)
    assert control_norm(fixed) <= fixed.level and best.level < 0.998 * fixed.level


def test_tiny_entries_of_B_cost_no_variable_and_no_level():
    clean = cx.plants.chain(4)
    dusty = wired(plus(clean, 1e-30))
    assert len(Problem.of(dusty, PLAIN).multipliers.port) == len(dusty.links)
    levels = [cx.synthesis.multipliers(n, PLAIN).level for n in (dusty, wired(clean))]
    assert levels[0] == pytest.approx(levels[1], rel=1e-4)


def test_a_certificate_in_the_papers_counting_is_no_plain_one():
    design = cx.synthesis.multipliers(wired(windy()), cx.Spec(gain_limit=100))
    found = cx.evaluate(design)
    assert design.counting == "paper" and not cx.check(replace(design, counting="plain"))
    assert found.hinf_norm == pytest.approx(control_norm(design), rel=1e-4)
    assert found.true_level < design.level < found.hinf_norm


@pytest.mark.parametrize(
    ("method", "period", "counting"),
    [
        ("joint", None, "paper"),
        ("patches", None, "paper"),
        ("multipliers", 0.1, "plain"),
        ("auto", None, "plain"),
        ("central", None, "plain"),
        ("decentralized", None, "plain"),
    ],
)
def test_auto_is_the_papers_counting_only_for_continuous_lmis(method, period, counting):
    plant = windy(2).sampled(period) if period else windy(2)
    assert getattr(cx.synthesis, method)(wired(plant), cx.Spec()).counting == counting


def test_refinement_keeps_the_counting_of_its_start_unless_told():
    start = cx.synthesis.multipliers(wired(windy(2)), cx.Spec())
    assert cx.synthesis.refine(start, cx.Spec(), 0.1).counting == "paper"
    plain = cx.synthesis.refine(start, PLAIN, 2)
    assert plain.counting == "plain" and control_norm(plain) <= plain.level


def test_an_unknown_counting_is_refused():
    with pytest.raises(cx.InputError, match=r"counting.* 'plane'.*plain"):
        cx.Spec(counting="plane")
