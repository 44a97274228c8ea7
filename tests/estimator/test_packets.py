import struct
from dataclasses import replace

import numpy as np
import pytest

from coopexp.estimator.losses import Losses
from coopexp.estimator.packets import BadPacket, Fault, Packets
from helpers import every_link


@pytest.fixture(scope="module")
def packets():
    return Packets(every_link(0.1).estimators)


def test_a_packet_has_the_stated_layout_and_comes_back(packets):
    links = packets.estimators.network.links
    messages = np.random.default_rng(0).standard_normal(len(links))
    assert sorted(np.concatenate([r.links for r in packets.routes])) == list(range(len(links)))
    for r in packets.routes:
        assert {*links.source[r.links]} == {r.source} and {*links.target[r.links]} == {r.target}
        fields = packets.fingerprint, 2**40, r.source, r.target, r.round, *messages[r.links]
        data = packets.pack(r, 2**40, messages)
        assert data == struct.pack(f"<IQHHB{len(r.links)}d", *fields)
        route, sample, values = packets.unpack(data)
        assert route is r and sample == 2**40 and (values == messages[r.links]).all()


def test_other_bytes_are_refused(packets):
    good = packets.pack(packets.routes[0], 7, np.ones(len(packets.estimators.packet)))
    for data, fault in [
        (b"", Fault.LENGTH),
        (good[:-1], Fault.LENGTH),
        (good + bytes(8), Fault.LENGTH),
        (bytes(4) + good[4:], Fault.FINGERPRINT),
        (good[:16] + b"\7" + good[17:], Fault.ROUTE),
        (good[:-8] + struct.pack("<d", np.nan), Fault.VALUE),
    ]:
        with pytest.raises(BadPacket) as refusal:
            packets.unpack(data)
        assert refusal.value.fault == fault


def test_the_fingerprint_tells_designs_apart(packets):
    design = every_link(0.1)
    assert Packets(replace(design).estimators).fingerprint == packets.fingerprint
    other = replace(design, L=design.L * (1 + 1e-12))
    assert Packets(other.estimators).fingerprint != packets.fingerprint


def test_packets_are_lost_whole_and_independently(packets):
    losses = Losses(packets.estimators, 0.2, seed=3)
    arrives = losses.arrives(np.arange(20_000))
    assert (losses.arrives(17) == arrives[17]).all()
    each = arrives[:, [route.links[0] for route in packets.routes]]
    assert (each[:, packets.estimators.packet] == arrives).all()
    assert each.mean(axis=0) == pytest.approx(0.8, abs=0.01)
    pairs = np.corrcoef(np.c_[each[1:], each[:-1]].T)
    assert pairs == pytest.approx(np.eye(len(pairs)), abs=0.03)
