"""The bytes in which messages travel between devices. The C export is generated to match.

A packet has the fields of HEADER as unsigned integers, and then one IEEE 754 double for each of
its links, in the order of the network's links. All is little-endian, without padding. `sample` is
the one at which it is sent, `source` and `target` count estimators from 0, and `round` is the
record's. The numbers are deviations from the operating point.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from coopexp.errors import InputError
from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array, Groups, entries, tidy

HEADER = {"fingerprint": 4, "sample": 8, "source": 2, "target": 2, "round": 1}  # Bytes of each.
HEADER_BYTES = sum(HEADER.values())
NUMBER = np.dtype("<f8")


class Fault(IntEnum):
    """Why bytes are refused. ROUTE is a source, target and round between which nothing travels."""

    LENGTH = 1
    FINGERPRINT = 2
    ROUTE = 3
    VALUE = 4


class BadPacket(ValueError):
    """Bytes that are no packet of this design."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(f"The packet has a wrong {fault.name.lower()}.")
        self.fault = fault


@dataclass(frozen=True, eq=False)
class Route:
    """The links that travel together, once in each sample."""

    source: int
    target: int
    round: int
    links: Array

    @property
    def length(self) -> int:
        """Of its packets, in bytes."""
        return HEADER_BYTES + NUMBER.itemsize * len(self.links)


class Packet(NamedTuple):
    """`values` belong to the route's links, and are due at `sample` plus the delay."""

    route: Route
    sample: int
    values: Array


class Packets:
    """The packets of a network. `routes` is indexed by the record's `packet`."""

    def __init__(self, estimators: Estimators) -> None:
        self.estimators, links = estimators, estimators.network.links
        if (count := estimators.network.partition.count) > (most := 256 ** HEADER["source"]):
            raise InputError(f"A packet can name {most:,} estimators, not {count:,}.")
        groups = Groups(estimators.packet, estimators.packet.max(initial=-1) + 1)
        ends = np.c_[links.source, links.target, estimators.round].tolist()
        members = map(groups.of, range(len(groups.sizes)))
        self._by_ends = {tuple(ends[m[0]]): Route(*ends[m[0]], links=m) for m in members}  # type: ignore[misc]
        self.routes = list(self._by_ends.values())

    @cached_property
    def fingerprint(self) -> int:
        """Of the design. It takes only stored numbers, as products round by the machine."""
        record, network = self.estimators, self.estimators.network
        plant, part = network.plant, network.partition
        arrays: list[Any] = [
            [record.period or 0, record.delay],
            part.state,
            part.estimator,
            part.reader,
        ]
        arrays += [*network.links.columns, *plant.offsets]
        arrays += [record.feedback.limits.ravel()] if record.feedback else []
        cut = vars(network.windows).values() if network.windows else ()
        for matrix in (plant.A, plant.Bu, plant.C, plant.D, record.L, record.K, record.F, *cut):
            arrays += () if matrix is None else entries(tidy(matrix))
        digest = hashlib.sha256()
        for array in arrays:
            digest.update((np.r_[float(len(array)), array] + 0.0).astype(NUMBER).tobytes())
        return int.from_bytes(digest.digest()[: HEADER["fingerprint"]], "little")

    def pack(self, route: Route, sample: int, messages: Array) -> bytes:
        """The route's share of `messages`, which has a number for each link of the network."""
        if not np.isfinite(values := messages[route.links]).all():
            raise BadPacket(Fault.VALUE)
        fields = vars(route) | {"fingerprint": self.fingerprint, "sample": int(sample)}
        header = b"".join(fields[name].to_bytes(size, "little") for name, size in HEADER.items())
        return header + values.astype(NUMBER).tobytes()  # type: ignore[no-any-return]

    def unpack(self, data: bytes) -> Packet:
        """Or else raise `BadPacket`."""
        if len(data) < HEADER_BYTES:
            raise BadPacket(Fault.LENGTH)
        fields = {name: int.from_bytes(data[at], "little") for name, at in places().items()}
        if fields["fingerprint"] != self.fingerprint:
            raise BadPacket(Fault.FINGERPRINT)
        if not (route := self._by_ends.get((fields["source"], fields["target"], fields["round"]))):
            raise BadPacket(Fault.ROUTE)
        if len(data) != route.length:
            raise BadPacket(Fault.LENGTH)
        values = np.frombuffer(data, NUMBER, offset=HEADER_BYTES).astype(float)
        if not np.isfinite(values).all():
            raise BadPacket(Fault.VALUE)
        return Packet(route, fields["sample"], values)


def places() -> dict[str, slice]:
    """Where each field of the header stands."""
    ends = accumulate(HEADER.values())
    return {name: slice(end - HEADER[name], end) for name, end in zip(HEADER, ends, strict=True)}
