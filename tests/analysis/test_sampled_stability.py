"""A verdict comes from an exact figure or a bound, and never from an estimate."""

import numpy as np
import pyarrow.parquet as pq
import pytest

import coopexp as cx
from coopexp.analysis import sampled_stability
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.export.c.sources import sources
from coopexp.numerics.figure import Figure, Kind


def stiff_chain(size):
    network = cx.graphs.overlap(cx.partitions.own(cx.plants.chain(size, spring=100)))
    return cx.synthesis.energy(network, cx.Spec(alpha=0.01, gain_limit=100), rounds=0)


@pytest.fixture(scope="module")
def chain():
    return stiff_chain(30)


@pytest.mark.parametrize(
    ("kind", "below", "at_least", "text"),
    [
        (Kind.EXACT, True, True, "1.0"),
        (Kind.UPPER, True, False, "at most 1.0"),
        (Kind.LOWER, False, True, "at least 1.0"),
        (Kind.ESTIMATE, False, False, "about 1.0"),
    ],
)
def test_each_kind_decides_only_its_own_side(kind, below, at_least, text):
    one = Figure(1.0, kind)
    assert (one.below(2), one.at_least(0), f"{one:.1f}") == (below, at_least, text)
    assert not one.below(1) and not one.at_least(2)


def test_a_slowly_growing_fast_mode_of_a_long_chain_is_found(monkeypatch):
    design = stiff_chain(260)
    exact = growth_rate(design, 0.0014)
    assert exact.kind == Kind.EXACT and exact.value == pytest.approx(0.0066, abs=1e-4)
    monkeypatch.setattr(sampled_stability, "MAX_BOUND", 100)
    found = growth_rate(design, 0.0014)
    assert found.kind == Kind.LOWER and found.value == pytest.approx(exact.value, rel=1e-6)


def test_sparse_bounds_hold_and_their_verdicts_are_the_dense_ones(chain, monkeypatch):
    cases = [(period, delay) for period in np.geomspace(1e-4, 0.3, 12) for delay in (0, 2)]
    exact = [growth_rate(chain, *case).value for case in cases]
    monkeypatch.setattr(sampled_stability, "MAX_BOUND", 10)
    found = [growth_rate(chain, *case) for case in cases]
    assert {rate.kind for rate in found} == {Kind.UPPER, Kind.LOWER, Kind.ESTIMATE}
    for rate, true in zip(found, exact, strict=True):
        assert rate.kind != Kind.UPPER or true <= rate.value < 0
        assert rate.kind != Kind.LOWER or 0 <= rate.value <= true * (1 + 1e-6)


def test_an_estimate_is_not_called_stable(chain, monkeypatch, caplog):
    monkeypatch.setattr(sampled_stability, "MAX_BOUND", 10)
    header = sources(chain, "a", 0.0012).files["coop_network.h"]
    assert "NOT KNOWN to be stable. Its growth rate is about -" in header
    assert "too large to tell" in caplog.text


def test_an_estimator_too_large_to_search_is_not_called_detectable(coopexp, monkeypatch):
    monkeypatch.setattr("coopexp.runs.catalog.MAX_DENSE_ONCE", 2)
    assert "2; too large to tell: 4" in coopexp("run", "pipeline=graph", "hydra.run.dir=a").out
    found = pq.read_table("a/diagnosis.parquet")["detectable"].to_pylist()
    assert found == [True, False, True, None]
