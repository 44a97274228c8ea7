import contextlib

import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.plants.generators import bodies
from coopexp.synthesis.energy import suits
from coopexp.synthesis.link_energy.equation import Equation
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.regions import unstable_regions
from coopexp.synthesis.link_energy.start import Start
from coopexp.synthesis.problem import Problem
from helpers import random_network, star_holds, wired

STIFF = cx.plants.chain(6, spring=100, spread=0.4)
CHAIN = wired(STIFF)


@pytest.fixture(scope="module")
def design():
    return cx.synthesis.energy(CHAIN, cx.Spec())


def line(stiffness, **keywords):
    """Free bodies in a row, with these springs between them."""
    n = len(stiffness) + 1
    D = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    return bodies(sp.csr_array(D.T @ sp.diags_array(stiffness) @ D), 1.0, 0.5, 1.0, 1.0, **keywords)


def modal_level(plant, position_gain, speed_gain, alpha=0.01):
    """With the same gains at every body, each mode of the stiffness is a system of its own."""
    s = 1j * np.linspace(0, 40, 8001) - alpha / 2
    peaks = []
    for k in np.linalg.eigvalsh(-plant.A[1::2][:, ::2].toarray()):
        A = np.array([[-position_gain, 1], [-k - speed_gain, -0.5]])
        B = np.array([[0, position_gain], [1, speed_gain]])
        responses = np.linalg.solve(s[:, None, None] * np.eye(2) - A, B)
        peaks.append(np.linalg.norm(responses, 2, axis=(1, 2)).max())
    return max(peaks)


def test_a_stiff_chain_needs_half_the_level_and_small_gains(design):
    local = cx.synthesis.multipliers(CHAIN, cx.Spec())
    assert star_holds(design) and not design.tuning
    assert design.level < local.level / 2 and design.max_gain < 3 < local.max_gain / 1000
    assert len(design.network.links) == len(CHAIN.links)


def test_p_joins_only_the_positions_of_neighbours(design):
    i, j = sp.triu(design.certificate.P).nonzero()
    apart = {
        (STIFF.states[a], STIFF.states[b]) for a, b in zip(i, j, strict=True) if a // 2 != b // 2
    }
    assert apart == {(f"p{k}", f"p{k + 1}") for k in range(1, 6)}


def test_the_first_level_is_that_of_the_modes():
    plant = line([300.0, 200.0, 250.0])
    first = cx.synthesis.energy(wired(plant), cx.Spec(), rounds=0)
    L = first.L.toarray()
    assert L[1::2] == pytest.approx(np.eye(4), abs=0.01) and abs(L[::2]).max() < 0.005
    exact = modal_level(plant, 0.0, 1.0)
    assert 0.99 * exact < first.level < 1.02 * exact


def test_a_soft_mesh_is_near_the_central_filter():
    mesh = cx.synthesis.energy(wired(cx.plants.mesh(4)), cx.Spec())
    assert star_holds(mesh) and 2.776 < mesh.level < 2.9  # The local LMIs give 3.19.


@pytest.mark.parametrize("seed", range(3))
def test_the_order_and_units_of_states_and_time_do_not_matter(design, seed):
    rng = np.random.default_rng(seed)
    order, pace = rng.permutation(12), 10 ** rng.uniform(-2, 2)
    unit = rng.choice([-1, 1], 12) * 10 ** rng.uniform(-3, 3, 12)
    T, names = np.diag(unit) @ np.eye(12)[order], [STIFF.states[k] for k in order]
    plant = cx.Plant.from_matrices(
        pace * T @ STIFF.A @ np.linalg.inv(T),
        pace * T @ STIFF.B,
        STIFF.C @ np.linalg.inv(T),
        states=names,
        subsystems={k: [f"p{k}", f"v{k}"] for k in "123456"},
    )
    other = cx.synthesis.energy(wired(plant), cx.Spec(alpha=0.01 * pace, weight=list(unit**-2.0)))
    assert cx.check(other) and other.level == pytest.approx(design.level, rel=0.02)


def test_sensors_may_read_a_neighbours_state(caplog):
    gaps = sp.csr_array(sp.eye_array(5) - sp.eye_array(5, k=-1))
    plant = line([100.0] * 4, readings=gaps)
    own = cx.synthesis.energy(cx.graphs.required(cx.partitions.own(plant)), cx.Spec(), rounds=2)
    assert star_holds(own) and own.network.links.counts()["partial"] == 4
    assert "leaves out" not in caplog.text
    measured = cx.synthesis.energy(wired(plant), cx.Spec(), rounds=2)
    assert measured.level == pytest.approx(own.level) and "leaves out 4 others" in caplog.text


def test_bodies_without_a_sensor():
    plant = line([100.0] * 4, readings=sp.eye_array(5, format="csr")[[0, 3]])
    found = cx.synthesis.energy(wired(plant), cx.Spec())
    assert star_holds(found) and found.level < 1.1 * cx.evaluate(found).true_level


def test_a_negative_spring_gets_gains_of_its_own():
    plant = line([50.0] * 6 + [1.6, -2.7] + [50.0] * 6)
    assert np.linalg.eigvals(plant.A.toarray()).real.max() > 1
    found = cx.synthesis.energy(wired(plant), cx.Spec(), rounds=0)
    uniform = min(modal_level(plant, 0.0, gain) for gain in (3.5, 4.0, 5.0))
    assert star_holds(found) and found.level < 0.6 * uniform and found.gain_norms.argmax() in (7, 8)


def test_the_barrier_has_the_slopes_that_it_claims():
    rng = np.random.default_rng(0)
    A, B, C, L, dA, dL = (
        rng.normal(size=s) for s in [(4, 4), (4, 2), (2, 4), (4, 2), (4, 4), (4, 2)]
    )
    here = Equation(A - 9 * np.eye(4), B @ B.T, np.eye(4), C, np.array([0.5, 2.0]))
    h = 1e-6
    nearby = Equation(here.A + h * dA, (1 + h) * here.S, (1 - 2 * h) * here.Q, C, here.noise + h)
    found, change = here.barrier(L, nearby)
    moved = here.barrier(L + h * dL, here)[0].cost - found.cost
    assert moved == pytest.approx(h * np.vdot(found.gradient, dL), rel=1e-3)
    assert nearby.barrier(L, here)[0].cost - found.cost == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(
    "spec",
    [
        cx.Spec(alpha=0.2),
        cx.Spec(gain_limit=0.2),
        cx.Spec(weight={"*": 0, "p3": 1}),
        cx.Spec(gamma=1e-3, omega=10),
        cx.Spec(gamma=20, objective="omega"),
        cx.Spec(omega=4, objective="gamma"),
        cx.Spec(gamma=15, omega=14, objective="feasible"),
    ],
)
def test_the_spec_is_honoured(spec):
    found = cx.synthesis.energy(CHAIN, spec, rounds=3)
    assert star_holds(found) and found.alpha == spec.alpha
    assert (found.gamma, found.omega) == pytest.approx(spec.attenuation(spec.objective_of(found)))
    assert found.max_gain <= (spec.kappa or np.inf)


def test_the_solver_is_the_specs():
    with pytest.raises(cx.InputError, match=r"options\[.max_itr.\]"):
        cx.synthesis.energy(CHAIN, cx.Spec(solver=cx.Solver(options={"max_itr": 5})))


def test_an_attenuation_out_of_reach_is_named(design):
    with pytest.raises(cx.Failed, match=f"ended at level {design.level:.3g}"[:-1]):
        cx.synthesis.energy(CHAIN, cx.Spec(objective="feasible"))


def test_gains_too_small_for_any_design():
    spec = cx.Spec(alpha=1.0, gain_limit=1e-3)
    with pytest.raises(cx.Failed, match=r"a higher `gain_limit`"):
        cx.synthesis.energy(CHAIN, spec)


def test_out_of_time_it_keeps_the_first_design(design, caplog):
    first = cx.synthesis.energy(CHAIN, cx.Spec(), seconds=1e-9)
    assert star_holds(first) and first.level > design.level
    assert first.tuning == {"stopped_early": [1.0]} and "ran out of time" in caplog.text


def test_an_interrupt_keeps_the_best_design(at_message):
    def interrupt():
        raise KeyboardInterrupt

    at_message("the objective is", interrupt)
    found = cx.synthesis.energy(CHAIN, cx.Spec())
    assert star_holds(found) and "stopped_early" in found.tuning


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (cx.plants.heat(), "no link that stores energy"),
        (cx.plants.platoon(), "no link that stores energy"),
        (STIFF.sampled(0.01), "no discrete form"),
    ],
)
def test_plants_that_do_not_suit_are_refused(plant, words):
    assert suits(CHAIN) and not suits(wired(plant))
    with pytest.raises(cx.InputError, match=words):
        cx.synthesis.energy(wired(plant), cx.Spec())


@pytest.mark.parametrize(
    "setting", [{"rounds": -1}, {"rounds": 1.5}, {"seconds": 0}, {"reach": "far"}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(cx.InputError, match=f"`{next(iter(setting))}` must be"):
        cx.synthesis.energy(CHAIN, cx.Spec(), **setting)


@pytest.mark.parametrize("seed", range(10))
def test_regions_are_where_the_negative_springs_are(seed):
    rng = np.random.default_rng(seed)
    stiffness = 10 ** rng.uniform(1, 4, 40)

    def found():
        model = Model.of(Problem.of(wired(line(stiffness)), cx.Spec()))
        return unstable_regions(model, Start.of(model, cx.Spec()), 0.01)

    assert not found()
    stiffness[[8, 30]] = -rng.uniform(20, 100, 2)
    first, second = found()
    assert first[8:10].any() and second[30:32].any() and first.sum() + second.sum() < 18


def test_a_severe_region_sends_innovations_along_its_edges():
    network = wired(line([50.0] * 5 + [30.0, -44.0, -44.0, 30.0] + [50.0] * 5))
    found = cx.synthesis.energy(network, cx.Spec(), rounds=0, reach="graph")
    assert star_holds(found) and found.network.links.counts()["innovation"] > 0
    assert np.array_equal(found.network.edges, network.edges)
    assert 1 < cx.evaluate(found).excess < 1.45
    further = cx.synthesis.energy(network, cx.Spec(), rounds=0)
    assert star_holds(further) and further.level < found.level


def test_two_regions_in_one_window():
    network = wired(line([50.0] * 5 + [1.6, -2.7] + [50.0] * 7 + [-20.0] + [50.0] * 6))
    found = cx.synthesis.energy(network, cx.Spec(), rounds=0)
    assert star_holds(found) and found.level < 0.8 * 16.1  # That of the local LMIs.


def test_a_region_keeps_to_the_gain_limit():
    network = wired(line([50.0] * 6 + [1.6, -2.7] + [50.0] * 6))
    found = cx.synthesis.energy(network, cx.Spec(gain_limit=4), rounds=0)
    assert star_holds(found) and 3 < found.max_gain <= 4


def test_random_networks_get_a_true_certificate_or_a_refusal():
    held = []
    for network in filter(suits, map(random_network, range(200))):
        with contextlib.suppress(cx.NoDesign):
            held.append(star_holds(cx.synthesis.energy(network, cx.Spec(), rounds=1)))
    assert len(held) >= 3 and all(held)
