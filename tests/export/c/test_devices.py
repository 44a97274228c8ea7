"""The compiled C as devices that exchange packets, and as a controller around a plant."""

import re
import struct
from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
from c_device import Device
from channels import designed, scheduled
from controllers import controller

import coopexp as cx
from coopexp.estimator.losses import Losses
from coopexp.estimator.packets import Fault, Packets
from coopexp.estimator.ports import Ports
from coopexp.estimator.running import Running
from coopexp.export.c.sources import sources

POINT = {"x1": 3, "x3": -2, "u1": 1, "u3": 4, "y1": 3, "y2": 0, "y3": -2}
LIMITS = np.array([[0.9, 1.5], [-np.inf, 0.05], [-np.inf, np.inf]])
CASES = {
    "perfect": {},
    "loss": {"channel": cx.Channel(0, 0.3)},
    "delay and loss": {"channel": cx.Channel(0.4, 0.2), "every": [1, 2, 1], "biases": ["u1"]},
    "full state": {"channel": cx.Channel(0.2, 0.3), "full_state": True},
}
LATE, EARLY, SAMPLES = 5, 6, 40


def limited(period=0.2, **case):
    design = controller(period, operating_point=POINT, **case)
    return replace(design, feedback=replace(design.feedback, limits=LIMITS))


def closed_loop(design, command, step):
    """The absolute (u, y) of each sample."""
    plant, rng = design.network.plant, np.random.default_rng(0)
    (_, u_op, y_op), x, rows = plant.offsets, np.zeros(plant.n), []
    for k in range(SAMPLES):
        u = command(k, u_op + np.sin(k), y_op + x[:3])
        y = y_op + plant.C @ x + plant.D @ (u - u_op)
        y += rng.standard_normal(3) * (not design.feedback.full_state)
        step(k, u, y := np.where(plant.readings.due(k), y, np.nan))
        rows.append(np.r_[u, y])
        x = plant.A @ x + plant.Bu @ (u - u_op) + plant.B @ rng.standard_normal(plant.B.shape[1])
    return np.array(rows)


def by_the_record(design, loss):
    record, (_, u_op, y_op) = design.estimators, design.network.plant.offsets
    running, arrives = Running(record, record.delay), Losses(record, loss, 7).arrives

    def command(k, u, x):
        known = x - y_op if design.feedback.full_state else None
        return u_op + running.command(u - u_op, arrives(k), known)

    def step(k, u, y):
        running.step(u - u_op, y - y_op, ~np.isnan(y), arrives(k))

    return closed_loop(design, command, step)


@pytest.fixture(scope="module", params=CASES)
def case(request, compiled):
    design = limited(**CASES[request.param])
    return design, compiled(design), by_the_record(design, design.network.channel.loss)


def test_devices_that_exchange_packets_close_the_loop(case):
    design, replay, expected = case
    record, library = design.estimators, replay.library()
    devices, packets, ports = [Device(library, k) for k in "abc"], Packets(record), Ports.of(record)
    arrives = Losses(record, design.network.channel.loss, 7).arrives

    def send(k, round):
        for source, device in enumerate(devices):
            for i, route in enumerate(r for r in packets.routes if r.source == source):
                if route.round == round and arrives(k + record.delay)[route.links[0]]:
                    assert packets.unpack(data := device.pack(i, k))[:2] == (route, k)
                    assert devices[route.target].unpack(data, k) == 0

    def exchange(k, round):
        send(k, round)
        deliver(k, round)

    def deliver(k, round):
        for target in {route.target for route in packets.routes}:
            devices[target].deliver(k, round)

    def command(k, u, x):
        for i, device in enumerate(devices):
            if design.feedback.full_state:
                device("observe", device.state, x[ports.sensors[i]])
            device("share", device.state)
        deliver(k, 2) if record.delay else exchange(k, 0)
        for i in (0, 2):
            devices[i]("command", devices[i].state, own := u[ports.inputs[i]])
            u[ports.inputs[i]] = own
        exchange(k, 1)
        return u

    def step(k, u, y):
        for i, device in enumerate(devices):
            device("measure", device.state, u[ports.inputs[i]], y[ports.sensors[i]])
        send(k, 2) if record.delay else exchange(k, 2)
        for device in devices:
            device("advance", device.state)

    assert (expected[:, 0] == 0.9).any() and (expected[:, 1] == 0.05).any()
    assert closed_loop(design, command, step) == pytest.approx(expected, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-9), ("float", 1e-4)])
def test_the_network_on_one_device_gives_the_commands(case, compiled, real, tolerance):
    design, replay, expected = case
    replay, rows = replay if real == "double" else compiled(design, real=real), expected.copy()
    rows[::2, :2] = np.nan  # It then takes its own commands.
    found = replay(rows, "--loss", str(design.network.channel.loss), "--seed", "7")
    assert found[:, -2:] == pytest.approx(expected[:, :2], abs=tolerance)


def test_the_stepper_gives_the_commands(case):
    design, _, expected = case
    full_state = design.feedback.full_state
    for loss, rows in {design.network.channel.loss: expected, 0: by_the_record(design, 0)}.items():
        stepper, states = cx.Stepper(design, loss=loss, seed=7), []

        def command(k, u, x, stepper=stepper, states=states):
            states.append(stepper.state)
            return np.r_[stepper.command(x if full_state else None)[:2], u[2]]

        found = closed_loop(design, command, lambda k, u, y, s=stepper: s.step(y, {"u3": u[2]}))
        assert found == pytest.approx(rows, abs=1e-9, nan_ok=True)
        frame = pd.DataFrame(rows, columns=["u1", "u2", "u3", "y1", "y2", "y3"])
        if full_state:
            with pytest.raises(cx.InputError, match="no estimators to run"):
                cx.estimate(design, frame)
        else:
            replayed = cx.estimate(design, frame, start="rest", loss=loss, seed=7).states
            assert replayed.to_numpy()[:, 1:] == pytest.approx(np.array(states), abs=1e-9)


def test_the_state_space_models_give_the_commands(case):
    design, expected = case[0], by_the_record(case[0], 0)
    if design.network.plant.schedule:
        design = limited(**CASES["delay and loss"] | {"every": 1})
        expected = by_the_record(design, 0)
    models = cx.estimators(design)
    systems = [model.to_control() for model in models]
    names = {
        "inplist": ["u1", "u2", "u3", "y1", "y2", "y3", "one"],
        "outlist": ["u1_command", "u2_command"],
    }
    joined = control.interconnect(systems, **names, check_unused=False)
    start = [
        np.pad(m.initial, (0, s.nstates - len(m.A))) for m, s in zip(models, systems, strict=True)
    ]
    drive = np.c_[expected, np.ones(SAMPLES)].T
    found = control.forced_response(joined, None, drive, np.concatenate(start)).outputs.T
    limits = np.vstack([model.limits for model in models])
    assert found.clip(*limits.T) == pytest.approx(expected[:, :2], abs=1e-9)


@pytest.mark.parametrize("real", ["double", "float"])
def test_a_device_refuses_what_is_not_its_packet(compiled, real):
    design = limited(channel=cx.Channel(0.4, 0.2))
    replay, packets = compiled(design, real=real), Packets(design.estimators)
    device, ones = Device(replay.library(), "a"), np.ones(len(design.network.links))
    mine, other = (next(r for r in packets.routes if r.target == k) for k in (0, 1))
    good, huge = packets.pack(mine, 2**40, ones), struct.pack("<d", 1e300)
    for data, now, verdict in [
        (b"", 0, Fault.LENGTH),
        (good[:-1], 0, Fault.LENGTH),
        (good + bytes(8), 0, Fault.LENGTH),
        (bytes(4) + good[4:], 0, Fault.FINGERPRINT),
        (packets.pack(other, 2**40, ones), 0, Fault.ROUTE),
        (good[:-8] + struct.pack("<d", np.nan), 0, Fault.VALUE),
        (good[:-8] + struct.pack("<d", -np.inf), 0, Fault.VALUE),
        (good[:-8] + huge, 3, Fault.VALUE if real == "float" else LATE),
        (good, 3, LATE),
        (good, -2, EARLY),
    ]:
        assert device.unpack(data, 2**40 + now) == verdict
    assert not device.queue.any()

    values = np.random.default_rng(0).standard_normal(len(ones))
    assert device.unpack(packets.pack(mine, 2**40, values), 2**40 - 1) == 0
    assert device.deliver(2**40 + 1, 2) - device.deliver(2**40 + 2, 2) == 1
    kind = np.dtype(real.replace("float", "f4"))
    assert set(values[mine.links].astype(kind)) <= set(device.state.view(kind))
    device("measure", device.state, *np.full((2, 3), 0.3, kind))
    sent = packets.unpack(device.pack(0, 9)).values
    assert sent.any() and set(sent) <= set(device.state.view(kind).astype(float))


@pytest.mark.parametrize("full_state", [False, True])
def test_a_continuous_controller_is_told_if_its_steps_are_stable(full_state, caplog):
    design = controller(full_state=full_state)
    assert sources(design, "a", 0.05).rate.below(0) and not caplog.text
    assert "loop is UNSTABLE" in sources(design, "a", 4.0).files["coop_a.h"]


def test_the_header_says_what_is_promised():
    plant = scheduled(cx.plants.chain(5).sampled(0.1), [1, 3], [0, 1], [0.2, 0])
    design = designed(plant, leak=0.01, seconds=1, delay=0.1, loss=0.1)
    header = sources(design, "a").files["coop_network.h"]
    promised = float(re.search(r"(\S+) \(the leak\)", header)[1])
    assert 0 < design.leak <= promised < 1.001 * design.leak
    for words in ("E sum", "due 1 period", "late with the probability 0.1", "3 k + 1", "bursts"):
        assert words in header
