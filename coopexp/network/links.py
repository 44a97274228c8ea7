"""The numbers that travel between estimators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array

KINDS = ["coupling", "fusion", "partial", "innovation", "control", "command"]
COUPLING, FUSION, PARTIAL, INNOVATION, CONTROL, COMMAND = range(6)


@dataclass(frozen=True, eq=False)
class Links:
    """Each link carries one number from estimator `source` to estimator `target`.

    `kind` indexes `KINDS`:

    - *coupling*: the owner's estimate of a `state` that drives the target.
    - *fusion*: an estimate of a `state` that the target holds too.
    - *partial*: the source's part of the predicted reading of the target's sensor `output`.
    - *innovation*: the reading of the source's sensor `output`, less its prediction.
    - *control*: the source's part of the feedback for the target's actuator, the input `output`.
    - *command*: what the source's actuator `output` is told, for an estimator that it drives.

    Of `state` and `output`, the one that does not apply is −1.
    """

    source: Array
    target: Array
    state: Array
    kind: Array
    output: Array

    @classmethod
    def of_kind(cls, kind: int, source: Any, target: Any, subject: Any) -> Links:
        """Links of one kind, about these states or sensors."""
        source, target, subject = (np.asarray(x, np.int64) for x in (source, target, subject))
        none = np.full(len(subject), -1)
        state, output = (subject, none) if kind < PARTIAL else (none, subject)
        return cls(source, target, state, np.full(len(subject), kind, np.int8), output)

    @classmethod
    def joined(cls, *parts: Links) -> Links:
        """All of them, by target and then by kind."""
        every = cls(*map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))
        return every[np.lexsort((every.source, every.subject, every.kind, every.target))]

    @property
    def columns(self) -> tuple[Array, ...]:
        """The fields, in order."""
        return self.source, self.target, self.state, self.kind, self.output

    @property
    def subject(self) -> Array:
        """The state, sensor or input that each link is about."""
        return np.maximum(self.state, self.output)

    @property
    def fusion(self) -> Array:
        """Whether each is a fusion link."""
        return self.kind == FUSION  # type: ignore[no-any-return]

    def counts(self) -> dict[str, int]:
        """How many there are of each kind. Those of a controller are left out if there are none."""
        kinds = len(KINDS) if (self.kind >= CONTROL).any() else CONTROL
        return dict(zip(KINDS, np.bincount(self.kind, minlength=kinds).tolist(), strict=False))

    def find(self, kind: int, estimator: Array, subject: Array) -> Array:
        """The link of this kind that brings each subject to the estimator beside it, or −1.

        A partial or control link is found by the estimator that sends it.
        """
        chosen = np.flatnonzero(self.kind == kind)
        if not (len(chosen) and len(subject)):
            return np.full(len(subject), -1)
        ends, width = self.source if kind in (PARTIAL, CONTROL) else self.target, 2**31
        keys, wanted = (ends * width + self.subject)[chosen], estimator * width + subject
        order = np.argsort(keys, kind="stable")
        found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where(keys[found] == wanted, chosen[found], -1)

    def __getitem__(self, chosen: Array) -> Links:
        return Links(*(column[chosen] for column in self.columns))

    def __len__(self) -> int:
        return len(self.state)


def required_links(partition: Partition) -> Links:
    """The coupling and partial links, which every graph must carry."""
    home, count = partition.home, partition.count
    target, state = partition.drivers()
    sensor, read = partition.read_outside()
    sensor, source = np.divmod(np.unique(sensor * count + home[read]), count)
    return Links.joined(
        Links.of_kind(COUPLING, home[state], target, state),
        Links.of_kind(PARTIAL, source, partition.reader[sensor], sensor),
    )


def lacks_edge(source: Array, target: Array, edges: Array, count: int) -> Array:
    """Whether each of these pairs of estimators has no edge."""
    return ~np.isin(source * count + target, edges @ [count, 1])
