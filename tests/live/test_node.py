"""Nodes without a broker or a clock, so that every message comes exactly when the test says."""

import gc
import json
import struct
import sys
from dataclasses import replace

import numpy as np
import pytest
from controllers import controller
from hypothesis import given
from hypothesis import strategies as st
from nodes import Air, replayed, signals

import coopexp as cx
from coopexp.estimator.packets import Packets
from coopexp.estimator.running import Running
from coopexp.live.health import WINDOW, Arrivals
from coopexp.live.payloads import Ignored, reading
from coopexp.live.site import settling_samples
from coopexp.live.topics import Foreign, Message, Topics
from helpers import every_link

POINT = {"x1": 3, "x3": -2, "u1": 1, "u3": 4, "y1": 3, "y2": 0, "y3": -2}
DESIGNS = {
    "every kind of link": lambda: every_link(0.1),
    "loss": lambda: controller(0.2, cx.Channel(0, 0.3), operating_point=POINT),
    "delay and loss": lambda: controller(0.2, cx.Channel(0.4, 0.3), operating_point=POINT),
}


@pytest.fixture(scope="module")
def design():
    return every_link(0.1)


def all_arrive(design, samples):
    return np.ones((samples, len(design.network.links)), bool)


@pytest.mark.parametrize("case", DESIGNS)
def test_a_bad_relay_gives_the_numbers_of_a_replay_with_its_losses(case):
    design, rng, samples = DESIGNS[case](), np.random.default_rng(1), 60
    record, packets = design.estimators, Packets(design.estimators)
    arrives, fates = all_arrive(design, samples + 4), []

    def relay(message):
        route, k, _ = packets.unpack(message.payload)
        fate = rng.choice(["passed", "dropped", "late", "repeated"], p=[0.6, 0.1, 0.1, 0.2])
        arrives[k + record.delay, route.links] = fate in ("passed", "repeated")
        fates.append((fate, k))
        soon = rng.uniform(0, max(record.delay - 0.25, 0.24))  # With a delay, they overtake.
        late = record.delay + 2
        return {"passed": [soon], "dropped": [], "late": [late], "repeated": [late, soon, soon]}[
            fate
        ]

    (u, y, _), start = (
        signals(design.network.plant, samples),
        rng.standard_normal(record.H.shape[1]),
    )
    y[rng.random(y.shape) < 0.2] = np.nan
    air = Air(design, start, relay)
    air.play(u, y)
    assert air.estimates(samples) == pytest.approx(replayed(design, u, y, arrives, start), abs=1e-9)
    assert abs(air.estimates(samples) - replayed(design, u, y, arrives | True, start)).max() > 1e-3
    air.relay = lambda message: []
    air.run(samples + 6)
    late = sum(air.status(name)["packets"]["late"] for name in air.nodes)
    assert late == sum(fate == "late" for fate, _ in fates) > 0


@pytest.mark.parametrize(("loss", "certified"), [(0.3, True), (0.6, False)])
def test_the_status_says_when_more_packets_are_lost_than_certified(loss, certified, caplog):
    design = replace(DESIGNS["delay and loss"](), certificate=every_link(0.1).certificate)
    rng, (u, y, _) = np.random.default_rng(0), signals(design.network.plant, WINDOW)
    air = Air(design, relay=lambda message: [0.5] * int(rng.random() > loss))
    air.play(u, y)
    status = air.status("b")
    assert status["loss"] == pytest.approx({"a": loss, "c": loss}, abs=0.1)
    assert status["certified"] == certified == all(s["certified"] for s in air.on("status", "b"))
    assert ("packets from a are missing, and 30% are certified" in caplog.text) != certified


@pytest.mark.parametrize(("every", "problems"), [(2, 0), (3, 1)])
def test_the_status_says_when_a_sensor_is_slower_than_certified(every, problems):
    design = controller(0.2, cx.Channel(0.2, 0.1), every=[1, 2, 1])
    u, y, _ = signals(design.network.plant, 24)
    y[np.arange(24) % every != 1, 1] = np.nan
    (air := Air(design)).play(u, y)
    assert air.status("b")["dropout"] == {"y2": pytest.approx(1 - 2 / every)}
    assert str(air.status("b")["problems"]).count("readings of y2 are missing") == problems


def test_the_status_says_when_a_slow_sensor_is_read_too_often():
    design = controller(0.2, cx.Channel(0.2, 0.1), every=[1, 2, 1])
    (air := Air(design)).play(*signals(design.network.plant, 4)[:2])
    assert air.status("b")["problems"] == ["the readings of y2 are not 2 samples apart"]


def test_the_certified_loss_raises_no_alarm():
    arrivals, alarms = Arrivals(0.1), 0
    for came in (np.random.default_rng(0).random(20_000) > 0.1).tolist():
        arrivals.add(came)
        alarms += arrivals.worse or arrivals.silent
    assert alarms == 0


def test_a_neighbour_that_starts_later_counts_as_no_loss(design):
    u, y, _ = signals(design.network.plant, 10)
    del (air := Air(design)).nodes["b"]
    air.play(u[:5], y[:5])
    assert not air.status("a")["certified"]
    air.boot("b")
    air.play(u[5:], y[5:], 5)
    assert air.status("a")["certified"] and air.status("b")["certified"]


def test_the_others_coast_past_a_dead_node_and_it_rejoins(design, caplog):
    u, y, x = signals(design.network.plant, 140)
    air = Air(design)
    air.play(u[:20], y[:20])
    del air.nodes["b"]
    air.play(u[20:40], y[20:40], 20)
    assert [e["sample"] for e in air.on("estimate", "a")] == list(range(41))
    assert air.on("status", "a")[-1]["problems"] == ["no packets from b come"]
    assert "a: outside the certificate: no packets from b come" in caplog.text
    air.boot("b")
    air.play(u[40:], y[40:], 40)
    misses = abs(air.estimates(140) - replayed(design, u, y, all_arrive(design, 140)))
    assert misses[41].max() > 0.01 and misses[-1].max() < 1e-4 * abs(x).max()
    assert "no packets" not in str(air.status("a")["problems"])


def test_bad_messages_are_counted_and_change_nothing(design):
    u, y, _ = signals(design.network.plant, 8)
    air, packets, ones = Air(design), Packets(design.estimators), np.ones(len(design.network.links))
    air.play(u[:4], y[:4])
    site = air.nodes["a"].site
    route, sensor, before = site.incoming[-1], "coopexp/reading/y1", air.status("a")["ignored"]
    good, link = packets.pack(route, 5, ones), site.links[route]
    junk = [b"", b"NaN", b"nan", b"-inf", b"1e999", b"1e200", b"{", b"\xff\xfe", b"[" * 50_000]
    junk += [b"true", b'"1"', b"1_0", b"1,5", b"[1]", b"{}", b'{"value": NaN}', b"9" * 5000]
    junk += [b'{"value": "1"}', b'{"value": true}', b'{"value": 1, "sample": 4.5}']
    broken = [b"", good[:-1], good * 10_000, packets.pack(site.outgoing[0], 5, ones)]
    broken += [good[:-8] + struct.pack("<d", value) for value in (np.nan, np.inf, 1e300)]
    messages = {
        "malformed": [*(Message(sensor, p) for p in junk), *(Message(link, p) for p in broken)],
        "huge": [Message(sensor, b" " * 10**6 + b"1")],
        "retained": [Message(sensor, b"99", True), Message(link, good, True)],
        "foreign": [Message(link, Packets(every_link(0.1, 1).estimators).pack(route, 5, ones))],
        "stale": [
            Message(sensor, b'{"value": 99, "sample": -7}'),
            Message(link, packets.pack(route, 1, ones)),
        ],
        "early": [
            Message(sensor, b'{"value": 99, "sample": 1000}'),
            Message(link, packets.pack(route, 2**64 - 1, ones)),
        ],
    }
    for message in (message for group in messages.values() for message in group):
        air.send(message)
    y[4:, 0] = np.nan  # So that nothing good hides what it might take.
    air.play(u[4:], y[4:], 4)
    assert not before and air.status("a")["ignored"] == {k: len(v) for k, v in messages.items()}
    assert air.estimates(8) == pytest.approx(replayed(design, u, y, all_arrive(design, 8)))


@given(st.binary(max_size=30) | st.from_regex(rb'\A[-+.\de{}\[\]":, ]{0,12}\Z'))
def test_a_reading_is_the_number_that_its_text_says(payload):
    try:
        value, _ = reading(payload)
    except Ignored:
        return
    assert value == float(payload)


def test_a_bare_number_belongs_to_the_sample_whose_readings_are_due_next(design):
    foreign = {"y2": Foreign("shed", "air.T"), "fan": Foreign("shed", "fan")}
    air, (u, y, _) = Air(design, topics=Topics(foreign=foreign)), signals(design.network.plant, 6)
    u[:, 0], y[:, 2] = 7, np.nan
    air.send(Message("coopexp/input/heat", b"7"))  # An input keeps its value.
    for k in range(6):
        air.run(k - 0.7)
        air.send(Message("coopexp/reading/y1", b"99"))
        air.send(Message("coopexp/reading/y1", b" %r\n" % float(y[k, 0])), 0.9)
        shed = {"air": {"T": y[k, 1]}, "fan": u[k, 1], "sample": 12345}
        air.send(Message("shed", json.dumps(shed).encode()))
    air.run(6)
    assert air.estimates(6) == pytest.approx(replayed(design, u, y, all_arrive(design, 6)))


def test_an_input_that_never_came_is_a_problem(design):
    u, y, _ = signals(design.network.plant, 2)
    (air := Air(design)).play(u * [np.nan, 1], y)
    assert air.status("a")["problems"] == ["no value of heat has come"]
    assert air.status("a")["held"] == {"heat": 2, "fan": 0}


@given(st.lists(st.text("/+# é%2F$\x00.e\u0301", min_size=1, max_size=4), min_size=4, max_size=4))
def test_names_give_safe_and_distinct_topics(names):
    one, other = Topics()("link", *names[:2]), Topics()("link", *names[2:])
    assert (one == other) == (names[:2] == names[2:])
    assert one.count("/") == 3 and one.isascii() and not set(one) & set("+# $\x00")


@pytest.mark.parametrize("jump", [10**6, -(10**6)])
def test_a_node_follows_a_clock_that_jumps(design, jump):
    air = Air(design)
    air.now = 10**7
    air.run(air.now + 2)
    air.now += jump
    air.queue.clear()
    air.run(air.now + 3)
    assert air.on("estimate", "a")[-1]["sample"] == air.now and len(air.on("estimate", "a")) < 10


def test_estimates_that_overflow_start_again(design):
    wild = replace(design, L=design.L * 1e40)
    (air := Air(wild)).play(*signals(design.network.plant, 12)[:2])
    assert air.status("a")["restarts"] > 0 and np.isfinite(air.estimates(12)).all()


def test_memory_is_flat_over_ten_times_the_samples(design, caplog):
    caplog.set_level("ERROR")  # It would keep each line.
    (air := Air(design)).now = 1000  # Python keeps the small numbers anyway.
    air.boot("a")
    node, sizes = air.nodes["a"], []
    route, ones = node.site.incoming[0], np.ones(len(design.network.links))
    for k in range(1000, 4000):
        for sample in (k + 100, k + 10**6):
            packet = node.site.packets.pack(route, max(sample, 0), ones)
            node.receive(Message(node.site.links[route], packet), k)
        node.receive(Message("coopexp/reading/y1", b"1"), k)
        node.connected = k < 2500
        node.advance(k)
        if k in (1299, 3999):
            gc.collect()
            sizes.append(sys.getallocatedblocks())
    assert sizes[1] - sizes[0] < 270  # One object kept from each sample would be 2,700.
    assert len(node.mailbox) <= 102


def close_the_loop(air, x, samples, first=0, seed=0):
    """A plant whose actuators go to their operating point when no command comes."""
    plant, rng, rows = air.plant, np.random.default_rng(seed), []
    (_, u0, y0), sites = plant.offsets, air.design.network.sites
    full_state = air.design.feedback.full_state
    for k in range(first, first + samples):
        air.run(k)
        if full_state:
            air.feed(k, np.where(sites < 0, u0, np.nan), y := y0 + x)
            air.run(k + 0.75)
        u = u0.copy()
        for j, name in enumerate(plant.inputs):
            u[j] = next((c["value"] for c in air.on("command", name) if c["sample"] == k), u0[j])
        if not full_state:
            y = y0 + plant.C @ x + plant.D @ (u - u0) + plant.noise * rng.standard_normal(len(y0))
            air.feed(k, np.where(sites < 0, u0, np.nan), y)
        rows.append((u, y, x))
        x = plant.A @ x + plant.Bu @ (u - u0) + plant.B @ rng.standard_normal(plant.B.shape[1])
    return x, *map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("full_state", [False, True])
@pytest.mark.parametrize("channel", [None, cx.Channel(0.4, 0.2)])
def test_the_commands_are_those_of_the_whole_network(full_state, channel):
    design = controller(0.2, channel, full_state, operating_point=POINT)
    limits = np.array([[0.9, 1.5], [-np.inf, 0.05], [-np.inf, np.inf]])
    design = replace(design, feedback=replace(design.feedback, limits=limits))
    _, u, y, x = close_the_loop(Air(design, settle=0), np.ones(3), 30)
    record, (_, u0, y0) = design.estimators, design.network.plant.offsets
    running, every = Running(record, record.delay), all_arrive(design, 1)[0]
    for k in range(30):
        command = running.command(0 * u0, every, x[k] if full_state else None)
        assert u[k] == pytest.approx(u0 + command, abs=1e-9)
        running.step(command, y[k] - y0, np.ones(3, bool), every)
    assert u[:, 0].min() == 0.9 and u[:, 1].max() == 0.05


def test_commands_wait_for_the_flag_for_settling_and_for_readings():
    design = controller(0.2)
    close_the_loop(air := Air(design), np.ones(3), 5)
    assert not any("command" in topic for topic in air.heard if air.heard[topic])

    settle = settling_samples(design)
    slowest = abs(np.linalg.eigvals(design.error_system.A.toarray())).max()
    assert slowest**settle < np.exp(-3) < slowest ** (settle - 1)
    air, k = Air(design, settle=settle), settle + 5
    x, *_ = close_the_loop(air, np.ones(3), k)
    air.boot("a")  # It begins at the sample k - 1.
    x, *_ = close_the_loop(air, x, k, k)
    sent = [command["sample"] for command in air.on("command", "u1")]
    assert sent == [*range(settle, k), *range(k - 1 + settle, 2 * k)]
    air.run(2 * k + 10)  # No more readings come.
    assert air.on("command", "u1")[-1]["sample"] == 2 * k + 2
    assert air.status("a")["state"] == "settling"


def test_a_node_that_was_held_up_sends_no_stale_command():
    air = Air(controller(0.2), settle=0)
    close_the_loop(air, np.ones(3), 3)
    for k in range(3, 9):
        air.feed(k, [np.nan, np.nan, 0], np.zeros(3))
    air.now = 8.5
    air.run(8.5)
    assert [command["sample"] for command in air.on("command", "u1")] == [0, 1, 2, 8]


@pytest.mark.slow
def test_the_masts_are_held_up_also_through_a_restart(runs):
    design = cx.load_design(runs("masts"))
    settle = settling_samples(design)
    air, tilt = Air(design, settle=settle), np.array([0.02, 0, 0.02, 0, 0.02, 0])
    for k in range(settle):  # They are held by hand until the commands begin.
        air.play([[np.nan] * 2], [np.zeros(3)], k)
    x, u, _, states = close_the_loop(air, tilt, 100, settle)
    assert abs(states[50:, ::2]).max() < 0.02 and abs(u).max() <= 2
    air.plan["settle"] = settle = 5  # Without this motor they fall past its limit within a second.
    air.boot("left")
    x, u, _, states = close_the_loop(air, x, 100, int(air.now) + 1)
    assert abs(states[-30:, ::2]).max() < 0.02 and not u[: settle - 1, 0].any()
    assert abs(close_the_loop(Air(design), tilt, 100)[0]).max() > 10
