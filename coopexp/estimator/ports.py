"""What goes into each estimator, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array, Groups, Sparse, entries


@dataclass(frozen=True, eq=False)
class Port:
    """One kind of item for each estimator, such as its sensors. An item may belong to several."""

    groups: Groups
    items: Array

    @classmethod
    def of(cls, estimator: Array, count: int, items: Array | None = None) -> Port:
        """From the estimator of each item; by default the items are 0, 1, ..."""
        return cls(Groups(estimator, count), np.arange(len(estimator)) if items is None else items)

    def __getitem__(self, estimator: int) -> Array:
        return self.items[self.groups.of(estimator)]

    def table(self, estimators: Array) -> Array:
        """The items of estimators that have equally many, one row for each."""
        return self.items[self.groups.table(estimators)]


@dataclass(frozen=True, eq=False)
class Ports:
    """Each estimator's slots, sensors, inputs, and links in and out.

    `inputs` has its actuators too. `sent` has one link for each distinct number, however many
    receive it.
    """

    slots: Port
    sensors: Port
    inputs: Port
    received: Port
    sent: Port

    @classmethod
    def of(cls, estimators: Estimators, sending: Array | bool = True) -> Ports:
        """`sending` tells which links go into `sent`."""
        network = estimators.network
        plant, part, links = network.plant, network.partition, network.links
        count, width = part.count, max(len(plant.inputs), 1)

        def used(matrix: Sparse, estimator: Array) -> Array:
            row, u, _ = entries(matrix)
            return estimator[row] * width + u  # type: ignore[no-any-return]

        actuators = np.flatnonzero(network.sites >= 0)
        keys = np.r_[
            used(estimators.Bu, np.r_[part.estimator, links.target]),
            used(estimators.D, part.reader),
            used(estimators.feed, links.source),
            network.sites[actuators] * width + actuators,
        ]
        user, u = np.divmod(np.unique(keys), width)
        first = estimators.distinct[0]
        first = first[np.broadcast_to(sending, len(links))[first]]
        first = first[np.argsort(links.kind[first].clip(1), kind="stable")]  # As they are sent.
        return cls(
            Port.of(part.estimator, count),
            Port.of(part.reader, count),
            Port.of(user, count, u),
            Port.of(links.target, count),
            Port.of(links.source[first], count, first),
        )
