"""`coopexp node` and `coopexp live`, as a user runs them."""

import datetime
import ipaddress
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import brokers
import numpy as np
import pandas as pd
import psutil
import pytest
from brokers import PATIENCE, Client, until
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import coopexp as cx
from coopexp.commands.running import topics_of
from coopexp.live import connection
from coopexp.live.broker import Broker
from coopexp.live.clock import Clock
from helpers import COMMAND, ROOT, every_link, public_data

pytestmark = pytest.mark.slow
ROOMS_LOG = ROOT / "examples/rooms.csv"
SECRET = "correct horse"


@pytest.fixture(autouse=True)
def no_figure(monkeypatch):
    monkeypatch.setattr("coopexp.reports.estimates.draw_estimates", lambda *arguments: None)


def short(log, rows=60):
    """Its first rows, with a gap, a missing reading and a missing input."""
    frame = pd.read_csv(log).head(rows).drop(index=[20, 21, 22])
    for column in range(1, frame.shape[1]):
        frame.iloc[10 + column, column] = np.nan
    frame.to_csv("log.csv", index=False)
    return "log.csv"


def assert_as_estimate(file, run, log):
    found, expected = pd.read_csv(file), cx.estimate(cx.load_design(run), log).states
    assert list(found) == list(expected)
    assert found.to_numpy() == pytest.approx(expected.to_numpy()[: len(found)], abs=1e-9)
    return len(found)


@contextmanager
def started(*arguments):
    command, pipes = [*COMMAND, *map(str, arguments)], {"stdout": -1, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def all_end(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return until(lambda: all(map(ended, processes)))


@pytest.mark.parametrize("name", ["rooms", "rooms on a channel", "house", "house on a channel"])
def test_a_log_gives_the_numbers_of_estimate(coopexp, runs, name, tmp_path):
    log = short(ROOMS_LOG if "rooms" in name else public_data("house/first_half.csv"))
    result = coopexp("live", runs(name), "--log", log, "-o", "amqtt.csv")
    assert result.status == 0 and re.search(r"estimating +60 +[\d,]+ +0 +0 ", result.out)
    assert assert_as_estimate("amqtt.csv", runs(name), log) == 57
    with brokers.running("mosquitto", tmp_path) as broker:
        assert (
            coopexp("live", runs(name), "--log", log, "-o", "m.csv", "--broker", broker).status == 0
        )
    assert assert_as_estimate("m.csv", runs(name), log) == 57


def test_odd_names_travel(coopexp, broker):
    model = {"A": [[0.9, 0.05], [0.05, 0.9]], "B": [[1, 0], [0, 1]], "sample_time": 1}
    model |= {"states": ["p", "q"], "measured": {"T/1 +": "p", "T #é": "q"}}
    model |= {"subsystems": {"a/#": ["p"], "Küche +": ["q"]}}
    Path("odd.json").write_text(json.dumps(model))
    Path("log.csv").write_text("time,T/1 +,T #é\n0,1,2\n1,2,1\n2,0,1\n3,1,1\n", encoding="utf-8")
    assert coopexp("design", "odd.json", "pipeline=design", "hydra.run.dir=odd").status == 0
    result = coopexp("live", "odd", "--log", "log.csv", "-o", "out.csv", "--broker", broker)
    assert result.status == 0 and assert_as_estimate("out.csv", "odd", "log.csv") == 4


def test_by_the_clock_it_gives_those_numbers_or_says_that_it_does_not(coopexp, runs):
    log = short(ROOMS_LOG, 32)
    result = coopexp("live", runs("rooms"), "--log", log, "-o", "out.csv", "--speed", 9000)
    assert result.status == 0 and len(pd.read_csv("out.csv")) == 29
    if "not the numbers of" not in result.out:
        assert_as_estimate("out.csv", runs("rooms"), log)


def test_ctrl_c_ends_every_process_and_leaves_whole_rows(runs, tmp_path):
    rows = pd.concat([pd.read_csv(ROOMS_LOG)] * 100).assign(time=np.arange(48_000) / 10)
    rows.to_csv(log := tmp_path / "long.csv", index=False)
    out, port = tmp_path / "out" / "x.csv", brokers.free_port()
    with started("live", runs("rooms"), "--log", log, "-o", out, "--port", port) as process:
        assert process.stdout.readline().startswith("nodes")
        with Client(Broker("127.0.0.1", port), "coopexp/clock") as client:
            client.until(lambda: (client.last("coopexp/clock") or 0) > 60)
        assert len(children := psutil.Process(process.pid).children()) >= 5
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == 130 and "Traceback" not in said and all_end(children)
    assert f"interrupted after {assert_as_estimate(out, runs('rooms'), log)} rows" in said
    assert not list(out.parent.glob(".*"))


def test_a_killed_node_is_reported_and_its_restart_rejoins(runs, tmp_path):
    run, status = runs("masts"), "coopexp/status/{}".format
    with brokers.running("amqtt", tmp_path) as broker, Client(broker) as client:
        flags = ["--broker", broker, "--speed", 0.5, "--actuate", "--settle", 5]

        def readings():
            if (k := client.last("coopexp/estimate/middle").get("sample", 0)) > readings.sent:
                for sample in range(k, k + 20):  # Ahead of time, and again for a new node.
                    client.send("coopexp/reading/left_angle", {"value": 1, "sample": sample})
                readings.sent = k + 5

        def reported():
            return "no packets from left come" in client.last(status("middle")).get("problems", [])

        readings.sent = 0
        with started("live", run, *flags) as network:
            client.until(lambda: client.on("coopexp/command/left_motor"), readings)
            nodes = sorted(psutil.Process(network.pid).children(), key=lambda child: child.pid)[-3:]
            nodes[0].kill()
            client.until(lambda: reported() and client.last(status("left")) == {"state": "offline"})
            client.heard.clear()
            with started("node", run, "--estimator", "left", *flags) as node:
                client.until(lambda: client.on("coopexp/command/left_motor"), readings)
                client.until(lambda: client.last(status("middle")) and not reported())
                node.send_signal(signal.SIGINT)
                assert "after 5 samples" in node.communicate(timeout=PATIENCE)[0]
            client.until(lambda: client.last(status("left"))["state"] == "stopped")
            commands = client.on("coopexp/command/left_motor")
            assert commands[0]["sample"] >= client.on("coopexp/estimate/left")[0]["sample"] + 5
            assert max(abs(command["value"]) for command in commands) == 2
            network.kill()
            assert node.returncode == 130 and all_end(nodes)


def certificate(folder, name, address="127.0.0.1"):
    """One that signs itself, with its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(1)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
    draft = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    signed = draft.add_extension(host, False).sign(key, hashes.SHA256()).public_bytes(pem)
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (file := folder / f"{name}.pem").write_bytes(signed + private)
    return file


def test_a_login_over_tls_and_the_ways_in_which_it_fails(coopexp, runs, tmp_path, monkeypatch):
    run, log, users = runs("rooms"), short(ROOMS_LOG, 32), tmp_path / "users"
    users.write_text(f"me:{SECRET}\n")
    subprocess.run([brokers.program("mosquitto_passwd"), "-U", users], check=True)
    own, other = certificate(tmp_path, "own"), certificate(tmp_path, "other")
    Path("login").write_text(f"me\r\n{SECRET}\r\n")
    settings = f"certfile {own}\nkeyfile {own}\npassword_file {users}"
    monkeypatch.setenv("COOPEXP_MQTT_USERNAME", "me")
    monkeypatch.setenv("COOPEXP_MQTT_PASSWORD", f"not {SECRET}")
    with brokers.running("mosquitto", tmp_path, settings=settings) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        for flags, cause in [
            ([url, "--ca", own], "refused the login: not authorized"),
            ([url], "is not trusted: self"),
            ([url, "--ca", other], "is not trusted: self"),
            (
                [url.replace("127.0.0.1", "localhost"), "--ca", own],
                "not trusted: Hostname mismatch",
            ),
            ([url, "--ca", "login"], "it has no certificate"),
            ([broker], "whether it wants mqtts://"),
            ([url.replace("//", f"//me:{SECRET}@")], "may not hold a name or password"),
        ]:
            for command in (["node", run, "--estimator", "hall"], ["live", run]):
                result = coopexp(*command, "--broker", *flags)
                assert result.status == 2 and cause in result.err
                assert SECRET not in result.out + result.err
        live = ["live", run, "--log", log, "--broker", url, "--ca", own, "-o"]
        assert coopexp(*live, "file.csv", "--credentials", "login").status == 0
        monkeypatch.setenv("COOPEXP_MQTT_PASSWORD", SECRET)
        assert (result := coopexp(*live, "environment.csv")).status == 0
    assert assert_as_estimate("file.csv", run, log) == assert_as_estimate(
        "environment.csv", run, log
    )
    stored = b"".join(file.read_bytes() for file in run.rglob("*") if file.is_file())
    assert SECRET not in result.out + result.err and SECRET.encode() not in stored


def test_no_broker_or_a_mute_one_is_named(coopexp, runs, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = "mqtt://{}:{}".format(*held.getsockname())
        node = ["node", runs("rooms"), "--estimator", "hall", "--broker", url]
        assert f"No broker answers at {url}: Connection refused" in coopexp(*node).err
        held.listen()
        assert "does not answer as an MQTT broker" in coopexp(*node).err
        assert "cannot be used" in coopexp("live", runs("rooms"), "--port", url.split(":")[-1]).err


def test_small_packets_leave_at_once(broker):
    with Client(broker) as client:
        assert client._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--broker 127.0.0.1", "Give --broker as mqtt://HOST"),
        ("--broker mqtt://127.0.0.1:x", "Give --broker as mqtt://HOST"),
        ("--prefix a/#", "cannot be a topic"),
        ("--topic T1=a/+/b", "cannot be a topic"),
        ("--topic T11=a", "Did you mean 'T1'"),
        ("--topic T1", "give NAME=TOPIC[:FIELD]"),
        ("--speed 0", "--speed must be a positive number"),
        ("--speed 1e9", "no broker can follow"),
        ("--start fit", "--start fit needs a log"),
        ("--actuate", "needs a controller"),
        ("--settle 3", "needs --actuate"),
        ("--actuate --log x.csv", "must not reach a real plant"),
        ("-o x.csv", "need --log"),
        ("--log x.csv -o x.csv", "would replace the log"),
        ("--ca x.pem", "Name it with --broker"),
    ],
)
def test_bad_flags_are_refused_before_anything_starts(coopexp, runs, flags, words):
    result = coopexp("live", runs("rooms"), *flags.split())
    assert result.status == 2 and words in result.err and "nodes " not in result.out


def test_a_run_that_cannot_go_live_is_refused(coopexp, runs, run, tmp_path):
    assert "plant.period=<interval>" in coopexp("live", run).err
    summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    summary["metrics"]["gamma"] /= 100
    (run / "summary.json").write_text(json.dumps(summary))
    url = f"mqtt://127.0.0.1:{brokers.free_port()}"
    result = coopexp("node", run, "--estimator", "1", "--broker", url)
    assert result.status == 3 and "the certificate does not hold" in result.out
    result = coopexp("node", runs("rooms"), "--estimator", "halls", "--broker", url)
    assert result.status == 2 and "Did you mean 'hall'" in result.err
    with pytest.raises(cx.InputError, match="time_unit"):
        Clock.of(every_link(0.1).network.plant)


@pytest.mark.parametrize(
    "flags", [["live"], ["node", "--estimator=a", "--broker=mqtt://127.0.0.1"]]
)
def test_without_the_extra_it_names_the_line_that_installs_it(coopexp, monkeypatch, flags):
    monkeypatch.setitem(sys.modules, "paho", None)
    result = coopexp(*flags, "run")
    assert result.status == 2 and "pip install '.[live]'" in result.err


def test_a_field_follows_the_last_colon():
    topics = topics_of(every_link(0.1), "p", ["y1=ble/a4:c1:", "y2=ble/a4:c1:T", "fan=fan"])
    assert topics.foreign == {
        "y1": ("ble/a4:c1", None),
        "y2": ("ble/a4:c1", "T"),
        "fan": ("fan", None),
    }
