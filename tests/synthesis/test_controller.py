"""`cx.control` with perfect links, against python-control and the textbook's closed loop."""

import runpy

import control
import numpy as np
import pytest
import scipy.linalg as la

import coopexp as cx
from coopexp.analysis.closed_loop import control_rms, lqg_rms
from coopexp.synthesis.feedback.cost import LoopCost
from coopexp.synthesis.feedback.request import requested
from coopexp.synthesis.feedback.task import Task
from coopexp.synthesis.problem import Problem
from helpers import ROOT

draws = runpy.run_path(str(ROOT / "benchmarks" / "draws.py"))
random_task, closed_loop = draws["random_task"], draws["closed_loop"]

# The states are not in the order of their estimators.
PARTS = {"a": {"states": [0, 2], "sensors": [0]}, "b": {"states": [1], "sensors": [1]}}
A = np.array([[0.2, 1, 0], [-1, -0.5, 0.5], [0, 0.3, -1]])
C, BU = np.array([[1, 0.4, 0], [0, 1, 0.5]]), np.array([[1, 0, 1], [0.5, 2, 0], [0, 1, 0]])
Q, R, NOISE = np.array([1, 4, 0]), np.array([0.5, 2]), np.array([0.3, 2])


def small(**more):
    """Unstable. The third input is known."""
    more = {"subsystems": PARTS, "actuators": ["u1", "u2"], "sample_time": 0} | more
    return cx.plants.inline(A, np.eye(3), C, Bu=BU, noise=NOISE, **more)


def assert_true_figures(design):
    loop = closed_loop(design)
    if design.network.plant.period:
        X = la.solve_discrete_lyapunov(loop.A, loop.B @ loop.B.T)
    else:
        X = la.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
    assert control_rms(design) == pytest.approx(np.trace(loop.C @ X @ loop.C.T) ** 0.5, rel=1e-6)
    assert cx.check(design) and design.control_level >= control.linfnorm(loop)[0]


@pytest.mark.parametrize("period", [None, 0.2])
@pytest.mark.parametrize("feedback", ["output", "state"])
def test_within_one_gives_the_gains_of_lqr_and_lqe(period, feedback):
    plant = small(period=period)
    design = cx.control(plant, feedback=feedback, state_weight=Q, input_weight=R, within=1)
    a, b, bu = plant.A.toarray(), plant.B.toarray(), plant.Bu.toarray()[:, :2]
    lqr, lqe = (control.dlqr, control.dlqe) if period else (control.lqr, control.lqe)
    F, S, _ = lqr(a, bu, np.diag(Q), np.diag(R))
    assert design.feedback.F.toarray() == pytest.approx(np.r_[F, np.zeros((1, 3))], rel=1e-6)
    variance = np.trace(S @ b @ b.T)
    if feedback == "output":
        L, X, _ = lqe(a, b, C, np.eye(3), np.diag(NOISE**2))
        assert design.L.toarray()[design.network.partition.owner_slot] == pytest.approx(L, rel=1e-6)
        variance += np.trace(F.T @ (np.diag(R) + bool(period) * bu.T @ S @ bu) @ F @ X)
    figures = cx.evaluate(design)
    assert figures.control_rms == pytest.approx(variance**0.5) == figures.lqg_rms
    assert_true_figures(design)
    assert design.control_level < 1.05 * control.linfnorm(closed_loop(design))[0]


def test_correlated_noise_gives_kalmans_gain_for_it():
    Dv = np.array([[0.5, 0, 0.2], [0, -1, 0]])
    design = cx.control(small(Dv=Dv), within=1)
    noise = Dv @ Dv.T + np.diag(NOISE**2)
    L = (la.solve_continuous_are(A.T, C.T, np.eye(3), noise, s=Dv.T) @ C.T + Dv.T) @ la.inv(noise)
    assert design.L.toarray()[design.network.partition.owner_slot] == pytest.approx(L, rel=1e-6)
    assert_true_figures(design)


@pytest.mark.parametrize("period", [None, 0.2])
def test_the_joint_cost_has_its_gradient(period):
    plant = small(period=period, Dv=[[0.5, 0, 0.2], [0, -1, 0]], biases=["u1"])
    problem = Problem.of(cx.graphs.required(cx.partitions.own(plant)), cx.Spec(alpha=1e-4))
    task = Task(problem, requested(plant, "output", Q, R, None))
    search = task.search(1.05, None)
    starts = search.estimation.start, search.control.start
    cost, M = (
        LoopCost.of(task.filter, task.regulator, starts, 1e-4),
        la.block_diag(*(s.L for s in starts)),
    )
    assert cost(M, np.inf).level == pytest.approx(search.least, rel=1e-3)
    M, step = 1.2 * M, 1e-6 * M * np.random.default_rng(0).standard_normal(M.shape)
    change = (cost(M + step, np.inf).cost - cost(M - step, np.inf).cost) / 2
    assert change == pytest.approx(np.vdot(cost(M, np.inf).gradient, step), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "least", "controls", "innovations"),
    [
        (cx.plants.paper(), 6.3577, 4, 2),
        (cx.plants.chain(10), 6.1768, 0, 0),
        (cx.plants.platoon(10), 12.354, 0, 18),
        ("case9", 3.6461, 0, 17),
        ("case39", 6.5938, 0, 47),
    ],
)
def test_few_links_are_within_five_percent(plant, least, controls, innovations, untimed):
    plant = cx.plants.grid(plant) if isinstance(plant, str) else plant
    design = cx.control(plant.actuated(Bu="B"))
    counts = design.network.links.counts()
    assert counts.get("control", 0) <= controls and counts["innovation"] <= innovations
    assert lqg_rms(design) == pytest.approx(least, rel=1e-4)
    assert control_rms(design) <= 1.05 * lqg_rms(design)
    assert_true_figures(design)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_random_plants_are_certified_within_five_percent(seed, discrete, untimed):
    plant, weights = random_task(seed, discrete)
    design = cx.control(plant, **weights)
    assert control_rms(design) <= 1.05 * lqg_rms(design)
    assert_true_figures(design)


def test_state_feedback_sends_nothing_but_control_links():
    design = cx.control(cx.plants.paper().actuated(Bu="B"), feedback="state")
    assert 0 < design.network.links.counts()["control"] == len(design.network.links) < 6
    assert control_rms(design) <= 1.05 * lqg_rms(design)
    assert_true_figures(design)


def test_a_slow_lqg_controller_is_sped_up_to_alpha(caplog):
    design = cx.control(small(), alpha=4.0)
    assert la.eigvals(closed_loop(design).A).real.max() < -2
    assert "decays more slowly than α" in caplog.text
    assert_true_figures(design)


@pytest.mark.parametrize(
    ("A", "B", "weights"), [([[0, 1], [0, -1]], [1, -1], 1), ([[0, 1], [0, 0]], [0, 1], [0, 1])]
)
def test_an_integrator_without_a_disturbance_or_a_weight_is_made_to_decay(A, B, weights):
    design = cx.control(cx.Plant.from_matrices(A, B, [1, 0], Bu=[0, 1]), state_weight=weights)
    assert design.alpha > 1e-3 and control_rms(design) <= 1.05 * lqg_rms(design)
    assert_true_figures(design)


def test_an_actuators_bias_leaves_no_offset_and_a_load_gets_a_notice(caplog):
    design = cx.control(small(biases=["u1", "u3"]))
    plant, F = design.network.plant, design.feedback.F.toarray()
    a, bu, c = plant.A.toarray(), plant.Bu.toarray(), plant.C.toarray()
    L = design.L.toarray()[design.network.partition.owner_slot]
    loop = np.block([[A, -BU @ F], [L @ C, a - bu @ F - L @ c]])
    offsets = la.solve(loop, -np.r_[a[:3, 3:], L @ c[:, 3:]])[:3]
    assert abs(offsets[:, 0]).max() < 1e-9 and abs(offsets[:, 1]).max() > 0.1
    assert "bias_u3: a load" in caplog.text and cx.check(design)


def test_a_leak_saves_coupling_and_command_links():
    plant = cx.plants.chain(6).actuated(Bu="B").sampled(0.05)
    exact, cut = (cx.control(plant, within=1.2, leak=leak) for leak in (0, 1e-3))
    for kind in ("coupling", "command"):
        assert cut.network.links.counts()[kind] < exact.network.links.counts()[kind]
    assert 0 == exact.input_leak < cut.input_leak <= 1e-3
    assert cx.check(cut) and 0 == exact.leak < cut.leak <= 1e-3
    assert control_rms(cut) == pytest.approx(control_rms(exact), rel=1e-3)


def test_actuators_stand_where_they_drive_hardest_or_where_they_are_put():
    assert cx.control(small(), within=1).network.actuators.tolist() == [0, 1, -1]
    moved = cx.control(small(), within=1, actuators={"u3": "b", "u2": None})
    assert moved.network.actuators.tolist() == [-1, 1, 1]


def test_limits_are_kept_by_name_and_noted(caplog):
    plant = small(operating_point={"u2": 5})
    design = cx.control(plant, within=1, limits={"u2": [0, None]})
    assert design.feedback.limits[:2].tolist() == [[-np.inf, np.inf], [0, np.inf]]
    assert "holds only while no command reaches" in caplog.text


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        (cx.plants.chain(2), {}, "no actuator.*`Bu='B'`"),
        (small(actuators=[]), {}, "no actuator.*is empty"),
        (small(), {"actuators": ["u9"]}, "no input named 'u9'"),
        (small(), {"actuators": {"u1": "z"}}, "no subsystem named 'z'"),
        (small(), {"state_weight": [1, -1, 1]}, r"state_weight\['x2'\]` must be zero or a pos"),
        (small(), {"state_weight": [1, 1]}, "2 entries, but there are 3 states"),
        (small(), {"state_weight": np.eye(3)}, "the diagonal alone"),
        (small(), {"state_weight": 0}, "zero everywhere"),
        (small(), {"input_weight": [1, 1, 1]}, "3 entries, but there are 2 actuators"),
        (small(), {"input_weight": 0}, "input_weight` must be a positive number"),
        (small(), {"input_weight": {"u3": 1}}, "no actuator named 'u3'"),
        (small(), {"limits": [1, -1]}, "low end first"),
        (small(), {"limits": {"u1": 3}}, r"must be \[low, high\]"),
        (small(operating_point={"u2": 5}), {"limits": [-1, 1]}, "excludes the operating.*u2 is 5"),
        (small(), {"within": 0.9, "feedback": "states"}, "(?s)2 things.*'state'.*within"),
        (small(period=0.1), {"delay": 1e6, "feedback": "state"}, "periods of 0.1"),
        (small(), {"loss": 0.1}, "this plant is continuous"),
        (cx.plants.chain(301).actuated(Bu="B"), {}, "limited to 600 states"),
    ],
)
def test_bad_input_is_refused_with_its_cause(plant, keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.control(plant, **keys)


@pytest.mark.parametrize(
    ("pole", "message"),
    [(0.5, "not stabilisable.*mode at 0.5, in far"), (-0.1, "in far.*largest possible α is 0.2")],
)
def test_a_mode_that_no_actuator_reaches_is_named(pole, message):
    plant = cx.Plant.from_matrices(
        [[-1, 1], [0, pole]], np.eye(2), np.eye(2), Bu=[1, 0], states=["near", "far"]
    )
    with pytest.raises(cx.Infeasible, match=message):
        cx.control(plant, alpha=1.0)
