"""The compiled C against recursions that are written here."""

from dataclasses import replace
from functools import partial
from itertools import product

import control
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from channels import Devices, scheduled
from scipy.integrate import solve_ivp

import coopexp as cx
from coopexp.estimator.losses import Losses
from coopexp.export.c import steps
from coopexp.export.c.sources import sources
from coopexp.logs.hints import Hints
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.walk import Replay
from coopexp.synthesis.windows import Cutter
from helpers import EXAMPLE, every_link, stepped_apart, wired


def recursion(design, rows, period=None):
    """The estimates before each row of absolute (u, y)."""
    plant, part = design.network.plant, design.network.partition
    (x_op, u_op, y_op), q, at = plant.offsets, len(plant.inputs), part.estimator
    Bu, D, L = plant.Bu.toarray()[part.state], plant.D.toarray(), design.L.toarray()
    model = replace(design, L=0 * design.L)
    A = np.array([stepped_apart(model, x, 0 * y_op, 0 * u_op) for x in np.eye(part.size)]).T
    # A sensor reads its own estimator's copy of a state, or else the owner's.
    here = part.reader[:, None] == at
    elsewhere = part.owner & (part.holds.toarray()[part.reader][:, part.state] == 0)
    C = plant.C.toarray()[:, part.state] * (here | elsewhere)
    A_own, C_own, L_own = A * (at[:, None] == at), C * here, L * here.T

    x, u, estimates = np.zeros(part.size), np.zeros(q), []
    for row in rows:
        estimates.append(x_op + x[part.owner_slot])
        u, missing = np.where(np.isnan(row[:q]), u, row[:q] - u_op), np.isnan(row[q:])
        e = np.where(missing, 0, row[q:] - y_op - C @ x - D @ u)
        if plant.period:
            x = A @ x + Bu @ u + L @ e
            continue
        held = (A - A_own) @ x + Bu @ u + (L - L_own) @ e

        def rates(_, both, x=x, e=e, missing=missing, held=held):
            now, uncorrected = both.reshape(2, -1)
            reading = np.where(missing, C_own @ uncorrected, e + C_own @ x)
            correction = L_own @ (reading - C_own @ now)
            return np.r_[A_own @ now + held + correction, A_own @ uncorrected + held]

        flow = solve_ivp(rates, (0, period), np.r_[x, x], "DOP853", rtol=1e-13, atol=1e-13)
        x = flow.y[: part.size, -1]
    return np.array(estimates)


def log(design, samples=40, missing=0.0, seed=0):
    rng, (_, u_op, y_op) = np.random.default_rng(seed), design.network.plant.offsets
    rows = np.r_[u_op, y_op] + rng.standard_normal((samples, len(u_op) + len(y_op)))
    return np.where(rng.random(rows.shape) < missing, np.nan, rows)


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.fixture(scope="module", params=[None, 0.05], ids=["continuous", "discrete"])
def linked(request, compiled):
    design = every_link(request.param)
    return design, compiled(design, 0.05, flags=["-O2"])


@pytest.mark.parametrize("missing", [0, 0.3])
def test_every_kind_of_link_and_known_inputs(linked, missing):
    design, replay = linked
    rows = log(design, missing=missing)
    assert replay(rows) == close(recursion(design, rows, 0.05))


def test_it_is_the_exported_state_space_models(linked):
    design, replay = linked
    plant, rows, models = design.network.plant, log(design), cx.estimators(design, 0.05)
    joined = control.interconnect(
        [m.to_control() for m in models],
        inplist=[*plant.inputs, *plant.sensors, "one"],
        outlist=[f"x{i + 1}_at_{'abc'[i // 2]}" for i in range(6)],
    )
    start, drive = np.concatenate([m.initial for m in models]), np.c_[rows, np.ones(len(rows))].T
    assert replay(rows) == close(control.forced_response(joined, None, drive, start).outputs.T)


def test_the_example(example, compiled):
    rows = log(example, 20)
    assert compiled(example, 0.01)(rows) == close(recursion(example, rows, 0.01))


def test_the_example_in_discrete_time(compiled):
    design = cx.synthesis.central(wired(cx.plants.paper().sampled(0.1)), cx.Spec(**EXAMPLE))
    rows = log(design, missing=0.1)
    assert compiled(design)(rows) == close(recursion(design, rows))


def test_without_readings_a_high_gain_does_not_hold_the_estimate_back(compiled):
    plant = cx.Plant.from_matrices([[-1]], [1], [1], Bu=[2])
    gain, zero = sp.csr_array([[500.0]]), sp.csr_array((1, 1))
    design = cx.Design(wired(plant), gain, zero, zero, 0.01, (1, 1), None)
    estimates = compiled(design, 0.1)([[1.0, np.nan]] * 20)
    assert estimates[:, 0] == close(2 * (1 - np.exp(-0.1 * np.arange(20))))


def random_design(seed, period):
    """Any gains, on a random network with known inputs and an operating point."""
    rng, (n, p, count) = np.random.default_rng(seed), (7, 4, 3)

    def sparse(*shape):
        return rng.standard_normal(shape) * (rng.random(shape) < 0.4)

    point = dict(zip(["x1", "x5", "u2", "y1", "y4"], rng.normal(0, 9, 5).tolist(), strict=True))
    matrices = (0.5 * sparse(n, n) - (0 if period else np.eye(n)), sparse(n, 2), sparse(p, n))
    known = {"Bu": sparse(n, 2), "D": sparse(p, 2), "operating_point": point}
    plant = cx.Plant.from_matrices(*matrices, **known, period=period)
    home = rng.permutation(n) % count
    holds = sp.csr_array((home == np.arange(count)[:, None]) | (rng.random((count, n)) < 0.2))
    part = cx.Partition.from_holdings(plant, tuple("abc"), holds, np.arange(p) % count, home, True)
    network = cx.graphs.complete(part).with_innovations(rng.integers(count, size=p), np.arange(p))
    at = part.estimator
    L = 0.1 * rng.standard_normal((part.size, p)) * network.heard.toarray()[at]
    K = 0.1 * rng.random((part.size, part.size)) * (at[:, None] == at)
    return cx.Design(network, *map(sp.csr_array, (L, K, np.eye(len(K)))), 0.01, (1, 1), None)


@pytest.mark.parametrize("period", [0.1, None], ids=["discrete", "continuous"])
@pytest.mark.parametrize("seed", range(5))
def test_every_way_of_running_a_random_network_is_the_same_recursion(compiled, seed, period):
    design, rng = random_design(seed, period), np.random.default_rng(seed)
    plant, part = design.network.plant, design.network.partition
    assert all(design.network.links.counts().values())
    (x_op, u_op, y_op), replay = plant.offsets, compiled(design, 0.1)

    failures = [{"sensor": "y1", "at": 0.3}, {"sensor": "y3", "at": 0.7}]
    pulse = partial(cx.signals.pulse, size=2.0, start=0.2, duration=0.6)
    scenario = cx.Scenario(1.2, 0.1, "random", cx.signals.white, seed=seed, input=pulse)
    run = cx.deploy(design, cx.Deployment(0.1, failures=failures), scenario)
    u = np.outer((run.times > 0.15) & (run.times < 0.75), [2.0, 2.0])
    rows = np.c_[u + u_op, run.x @ plant.C.T + u @ plant.D.T + y_op]
    rows[3:, 2] = rows[7:, 4] = np.nan
    assert x_op + run.x - run.error[:, part.owner_slot] == close(recursion(design, rows, 0.1))

    rows[rng.random(rows.shape) < 0.2] = np.nan
    expected = recursion(design, rows, 0.1)
    assert replay(rows) == close(expected)
    if period:  # On a log, continuous estimators exchange their messages continuously.
        frame = pd.DataFrame(rows, columns=[*plant.inputs, *plant.sensors])
        # `cx.estimate` would refuse these random gains as unstable.
        (piece,) = Replay(design, frame, Hints(), Options(start="rest"))
        assert piece.states == close(expected)
        stepper = cx.Stepper(design)
        assert [stepper.step(row[2:], row[:2]) for row in rows[:-1]] == close(expected[1:])


def random_channel_design(seed):
    """Any gains, with windows that leak, a delay, loss, a slow sensor and a stated start."""
    rng, plant = np.random.default_rng(seed), random_design(seed, 0.1).network.plant
    plant = replace(plant, A=0.5 * plant.A + 0.3 * sp.eye_array(7, format="csr"), x0=rng.random(7))
    plant = scheduled(plant, [1, 1 + 2 * (seed % 2), 1, 1], [0, seed % 2, 0, 0])
    home = rng.permutation(7) % 3
    holds = sp.csr_array(home == np.arange(3)[:, None])
    part = cx.Partition.from_holdings(plant, tuple("abc"), holds, np.arange(4) % 3, home, True)
    channel = cx.Channel(0.1 * (seed % 3), 0.3)
    network = Cutter(cx.graphs.required(part), channel).windowed(0.05 * (seed > 1))
    network = network.with_innovations(rng.integers(3, size=4), np.arange(4))
    L = 0.1 * rng.standard_normal((7, 4)) * network.heard.toarray()[part.estimator]
    matrices = map(sp.csr_array, (L, np.zeros((7, 7)), np.eye(7)))
    return cx.Design(network, *matrices, 0.01, (1, 1), None, counting="plain")


@pytest.mark.parametrize("seed", range(4))
def test_every_way_of_running_a_random_network_on_a_channel_is_the_same(compiled, seed):
    design = random_channel_design(seed)
    plant, record, replay = design.network.plant, design.estimators, compiled(design)
    (x_op, u_op, y_op), links, rows = plant.offsets, design.network.links, log(design)
    complete, due = rows.copy(), plant.readings.due(np.arange(len(rows))[:, None])
    rows[:, 2:][~due | np.isnan(log(design, missing=0.1))[:, 2:]] = np.nan
    frame = pd.DataFrame(rows, columns=[*plant.inputs, *plant.sensors])

    def apart(rows, loss):
        devices, found = Devices(design), []
        for row, came in zip(rows, Losses(record, loss, 5).arrives(range(len(rows))), strict=True):

            def arrives(j, k, round, came=came):
                ends = (links.source == j) & (links.target == k)
                return came[ends & ((record.round == 2 * round) | bool(record.delay))][0]

            found.append(x_op + devices.estimates[:, 0])
            devices.step((row[:2] - u_op)[:, None], (row[2:] - y_op)[:, None], arrives)
        return np.array(found)

    for loss, start, estimate in product((0, 0.3), ("rest", "auto"), ("predicted", "filtered")):
        options = {"start": start, "estimate": estimate, "loss": loss, "seed": 5}
        (piece,) = Replay(design, frame, Hints(), Options(**options))
        flags = [word for key, value in options.items() for word in (f"--{key}", str(value))]
        assert replay(rows, *flags) == close(piece.states)
        stepper, after = cx.Stepper(design, **options), estimate == "filtered"
        stepped = np.array([stepper.step(row[2:], row[:2]) for row in rows])
        # The stepper learns the phase from the first slow reading.
        assert stepped[4:-1] == close(piece.states[4:-1] if after else piece.states[5:])
        if start == "rest" and not after:
            assert piece.states == close(apart(rows, loss))

    systems = [(model, model.to_control()) for model in cx.estimators(design)]
    owners = np.array(list("abc"))[design.network.partition.home]
    joined = control.interconnect(
        [system for _, system in systems],
        inplist=[*plant.inputs, *plant.sensors, "one"],
        outlist=[f"{x}_at_{k}" for x, k in zip(plant.states, owners, strict=True)],
        check_unused=False,
    )
    rest = dict(zip(plant.states, plant.offsets[0], strict=True))  # Where `apart` starts.
    start = [
        x for m, s in systems for x in [*map(rest.get, m.states), *[0] * (s.nstates - len(m.A))]
    ]
    response = control.forced_response(joined, None, np.c_[complete, np.ones(len(rows))].T, start)
    assert close(apart(complete, 0)) == response.outputs.T


@pytest.mark.parametrize("limit", ["MAX_ESTIMATORS", "MAX_LINKS", "MAX_NUMBERS"])
def test_a_design_over_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(steps, limit, 2)
    with pytest.raises(cx.InputError, match=r"limited to 2 .* state-space"):
        sources(every_link(0.05), "test")


def test_a_network_of_some_hundred_links(compiled):
    network = wired(cx.plants.chain(12).sampled(0.1))
    zero = sp.csr_array((24, 24))
    design = cx.Design(network, 0.1 * network.plant.C.T.tocsr(), zero, zero, 0.01, (1, 1), None)
    rows = log(design, 3)
    frame = pd.DataFrame(rows, columns=network.plant.sensors)
    assert len(network.links) > 256
    assert compiled(design)(rows) == close(cx.estimate(design, frame).states.to_numpy()[:, 1:])
