from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.leak import proof
from coopexp.synthesis.leak.search import Search, wired
from helpers import summary

SPEC = cx.Spec(leak=1e-4, gain_limit=100)


def own(plant):
    return cx.graphs.required(cx.partitions.own(plant))


def couplings(design):
    return design.network.links.counts()["coupling"]


def step(design, x_hat, x):
    """The next estimates, each from what its estimator holds and is sent, and nothing else."""
    network, L, K = design.network, design.L.toarray(), design.K.toarray()
    part, links, C = network.partition, network.links, network.plant.C.toarray()
    A = (network.windows or network.plant).A.toarray()
    owners, after, fused = x_hat[part.owner_slot], np.zeros_like(x_hat), np.zeros_like(x_hat)
    innovations = C @ x
    for k in range(part.count):
        slots, known = part.slots.of(k), np.zeros_like(x)
        sent = links.state[(links.target == k) & (links.kind == 0)]
        known[sent], known[part.state[slots]] = owners[sent], x_hat[slots]
        after[slots] = A[part.state[slots]] @ known
        read = owners.copy()  # Partial links bring the owners' part of a reading.
        read[part.state[slots]] = x_hat[slots]
        innovations[part.reader == k] -= C[part.reader == k] @ read
    for source, target in np.c_[network.source_slot, network.target_slot][links.fusion]:
        fused[target] += x_hat[source] - x_hat[target]
    return after + L @ innovations + K @ fused


def true_leak(design):
    """python-control's norm from x to ε = S x − x̂, where x⁺ = A x."""
    part, plant = design.network.partition, design.network.plant
    S, root = part.S.toarray(), np.sqrt(design.W.diagonal())
    F = step(design, np.eye(part.size), np.zeros((plant.n, part.size)))
    B = S @ plant.A.toarray() - step(design, S, np.eye(plant.n))
    size = abs(B).max()
    system = control.ss(F, B / size / root[part.owner_slot], np.diag(root), 0, plant.period)
    return size * control.linfnorm(system)[0]


@cache
def chain_design(method, **keys):
    plant = cx.plants.chain(6, spread=0.3).sampled(0.1)
    return getattr(cx.synthesis, method)(own(plant), SPEC, **keys)


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("sparse", {}),
        ("multipliers", {}),
        ("patches", {"size": 3}),
        pytest.param("distributed", {"tolerance": 0.2}, marks=pytest.mark.slow),
    ],
)
def test_every_method_keeps_the_leak_with_few_links(method, keys):
    design = chain_design(method, **keys)
    assert cx.check(design)
    assert couplings(design) <= 36  # Of 60: the states of two neighbours on each side.
    assert 0.9 * design.leak < true_leak(design) <= design.leak <= 1e-4


@pytest.mark.parametrize("leak", [1e-2, 1e-3, 1e-6])
def test_the_links_are_about_as_few_as_the_leak_allows(leak):
    plant = cx.plants.chain(10, spread=0.9).sampled(0.3)
    design = cx.synthesis.sparse(own(plant), cx.Spec(leak=leak))
    assert leak / 3 < true_leak(design) <= design.leak <= leak
    assert cx.evaluate(design).excess <= 1.1


def test_the_check_refuses_a_lower_leak_and_none():
    design = chain_design("sparse")
    claim = design.certificate
    for leak in (replace(claim.leak, gain=0.99 * true_leak(design)), None):
        assert not cx.check(replace(design, certificate=replace(claim, leak=leak)))


def test_a_multiple_of_the_first_P_proves_a_leak(monkeypatch):
    monkeypatch.setattr(proof, "MAX_DENSE", 0)
    design = cx.synthesis.multipliers(own(cx.plants.chain(8).sampled(0.1)), SPEC)
    assert (design.certificate.leak.P != 2 * design.certificate.P).nnz == 0
    assert design.leak / 3 < true_leak(design) <= design.leak <= 1e-4


def test_fusion_links_stay():
    plant = cx.plants.chain(7, spread=0.3).sampled(0.1)
    states = list(plant.states)
    part = cx.partitions.explicit(plant, [states[2 * k : 2 * k + 3] for k in range(7)])
    network = cx.graphs.overlap(part)
    design = cx.synthesis.multipliers(network, SPEC)
    assert design.network.links.counts()["fusion"] == network.links.counts()["fusion"] > 0
    assert couplings(design) < 0.7 * network.links.counts()["coupling"]
    assert true_leak(design) <= design.leak <= 1e-4


@pytest.mark.parametrize("method", ["sparse", "multipliers"])
def test_a_sensor_may_read_across_estimators(method):
    chain = cx.plants.chain(7).sampled(0.1)
    plant = replace(chain, C=(chain.C - 0.1 * chain.C[np.r_[1:7, 5]]).tocsr())
    design = getattr(cx.synthesis, method)(own(plant), SPEC)
    assert (design.network.links.counts()["partial"] > 0) == (method == "sparse")
    assert couplings(design) < 0.7 * 84
    assert true_leak(design) <= design.leak <= 1e-4


@pytest.mark.parametrize("seed", range(2))
def test_the_windows_do_not_depend_on_the_units(seed):
    plant = cx.plants.chain(6, spread=0.5, seed=seed).sampled(0.1)
    d = 10 ** np.random.default_rng(seed).uniform(-3, 3, plant.n)
    T, inverse = (cx.numerics.arrays.diagonal(x) for x in (d, 1 / d))
    other = replace(plant, A=T @ plant.A @ inverse, B=T @ plant.B, C=plant.C @ inverse)
    design = cx.synthesis.sparse(own(other), cx.Spec(leak=1e-3, weight=d**-2))
    assert (
        abs(couplings(design) - couplings(cx.synthesis.sparse(own(plant), cx.Spec(leak=1e-3)))) <= 1
    )
    assert true_leak(design) <= design.leak <= 1e-3


def test_a_sweep_of_frequencies_finds_about_the_same_windows(monkeypatch):
    exact = chain_design("sparse")
    monkeypatch.setattr(proof, "SMALL", 0)
    assert couplings(chain_design.__wrapped__("sparse")) == couplings(exact)


def test_a_drift_of_a_grids_common_angle_leaves_no_error():
    plant = cx.plants.grid("case9").sampled(0.02)
    design = cx.synthesis.sparse(own(plant), cx.Spec(leak=1e-2), within=1.5)
    assert design.leak > 1e-3
    part, angle = design.network.partition, np.tile([1e4, 0], 9)
    assert np.allclose(plant.A @ angle, angle)
    x, x_hat = angle + np.random.default_rng(0).normal(size=18), np.zeros(18)
    F, G = step(design, np.eye(18), np.zeros((18, 18))), step(design, 0 * np.eye(18), np.eye(18))
    for _ in range(20_000):
        x, x_hat = plant.A @ x, F @ x_hat + G @ x
    assert abs(x).max() > 9e3
    assert abs(part.S @ x - x_hat).max() < 1e-8


def test_a_weak_coupling_stays_if_a_mode_is_seen_only_through_it():
    A, parts = [[0.5, 1e-7, 1e-12], [0, 0.999, 0], [0, 0, 0.1]], {k: [f"x{k}"] for k in (1, 2, 3)}
    plant = cx.Plant.from_matrices(A, np.eye(3), [[1, 0, 0]], period=1.0, subsystems=parts)
    network = wired(cx.partitions.own(plant), cx.Spec(leak=1e-2), cx.graphs.required)
    assert network.links.state.tolist() == [1]


def test_no_leak_is_the_exact_design_with_a_notice(caplog):
    network = own(cx.plants.chain(12).sampled(0.1))
    design = cx.synthesis.sparse(network, cx.Spec())
    assert (design.leak, design.network.windows, couplings(design)) == (0, None, 264)
    assert "needs 264 coupling links. About 84 do with `leak='auto'`" in caplog.text


def test_auto_is_exact_where_that_is_cheap_or_a_mode_grows(example, caplog):
    chain = cx.plants.chain(10).sampled(0.1)
    growing = replace(chain, A=1.02 * chain.A)
    plants = (example.network.plant.sampled(0.05), growing, chain)
    searches = [Search(cx.partitions.own(plant), cx.Spec(leak="auto")) for plant in plants]
    assert [search.leak for search in searches] == [0, 0, 1e-4]
    for search in searches:
        search.note_exact()
    assert caplog.text.count("The model is kept exact") == 1


def test_a_network_with_windows_can_be_designed_exactly_again():
    design = cx.synthesis.sparse(chain_design("sparse").network, cx.Spec())
    assert (design.leak, design.network.windows, couplings(design)) == (0, None, 60)


def test_a_continuous_plant_has_no_leak():
    design = cx.synthesis.multipliers(own(cx.plants.chain(3)), SPEC)
    assert (design.leak, design.network.windows) == (0, None)


@pytest.mark.slow
def test_a_chain_of_30_never_has_its_exact_links(coopexp, tmp_path):
    keys = "plant=chain plant.size=30 plant.period=0.1 synthesis=auto synthesis.leak=auto"
    result = coopexp("run", *keys.split(), "pipeline=design", "hydra.run.dir=run")
    assert result.status == 0
    assert "1,740" not in result.out + result.err
    metrics = summary(tmp_path / "run")["metrics"]
    assert metrics["links"] <= 230
    assert true_leak(cx.load_design(tmp_path / "run")) <= metrics["leak"] <= 1e-4
