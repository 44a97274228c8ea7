"""Who holds which states, who owns them, and who reads which sensors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.numerics.arrays import Array, Groups, Sparse, assemble, entries
from coopexp.parameters import PARTITION
from coopexp.plants.plant import Plant
from coopexp.plants.subsystems import best_holder


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """The estimators of a plant.

    A *slot* is one estimator's copy of one state, and a position in the stacked error ε.
    `estimator`, `state` and `owner` have an entry for each slot, sorted by estimator and then
    by state. `reader` gives the estimator of each sensor.
    """

    plant: Plant
    names: tuple[str, ...]
    estimator: Array
    state: Array
    owner: Array
    reader: Array

    @classmethod
    def from_holdings(
        cls,
        plant: Plant,
        names: tuple[str, ...],
        holds: Sparse,
        reader: Array,
        home: Array,
        partial: bool = False,
    ) -> Partition:
        """Check and build a partition.

        `holds[k, λ]` is non-zero where estimator k holds state λ. The owner of λ is `home[λ]`
        if that estimator holds it, and otherwise the first that does. With `partial`, a sensor
        may read states that its estimator does not hold.
        """
        k, x, _ = entries(holds)
        estimator, state = np.divmod(np.unique(k * plant.n + x), plant.n)
        if (unheld := np.setdiff1d(np.arange(plant.n), state)).size:
            raise InputError(
                f"No estimator holds {listing(plant.states[i] for i in unheld)}. "
                f"Add each state to some estimator in {PARTITION.holds}."
            )
        if (idle := np.setdiff1d(np.arange(len(names)), estimator)).size:
            raise InputError(
                f"Estimator {listing(names[i] for i in idle)} holds no state. "
                f"Give it one in {PARTITION.holds}, or remove it."
            )
        by_claim = np.lexsort((estimator != home[state], state))
        owner = np.zeros(len(state), dtype=bool)
        owner[by_claim[np.unique(state[by_claim], return_index=True)[1]]] = True
        partition = cls(plant, names, estimator, state, owner, reader)
        if not partial:
            partition._check_sensors()
        return partition

    def _check_sensors(self) -> None:
        sensor, state = self.read_outside()
        if sensor.size:
            faults = (
                f"sensor {self.plant.sensors[sensor[i]]} reads {self.plant.states[state[i]]}, "
                f"which its estimator {self.names[self.reader[sensor[i]]]} does not hold"
                for i in range(sensor.size)
            )
            raise InputError(
                f"In this partition {listing(faults, sensor.size, most=3)}. Add the state to "
                f"that estimator in {PARTITION.holds}, or move the sensor in {PARTITION.sensors}."
            )

    @property
    def count(self) -> int:
        """The number of estimators."""
        return len(self.names)

    @property
    def size(self) -> int:
        """The number of slots."""
        return len(self.state)

    @cached_property
    def slots(self) -> Groups:
        """The slots of each estimator."""
        return Groups(self.estimator, self.count)

    @cached_property
    def sensors(self) -> Groups:
        """The sensors of each estimator."""
        return Groups(self.reader, self.count)

    @property
    def orders(self) -> Array:
        """How many states each estimator holds."""
        return self.slots.sizes

    @cached_property
    def owner_slot(self) -> Array:
        """For each state, the slot of its owner's copy."""
        owned = np.flatnonzero(self.owner)
        return owned[np.argsort(self.state[owned])]

    @property
    def home(self) -> Array:
        """For each state, its owner."""
        return self.estimator[self.owner_slot]  # type: ignore[no-any-return]

    @cached_property
    def S(self) -> Sparse:
        """The matrix that copies states into slots."""
        return assemble(np.arange(self.size), self.state, 1.0, (self.size, self.plant.n))

    @cached_property
    def holds(self) -> Sparse:
        """One row for each estimator, with a 1 at each state that it holds."""
        return assemble(self.estimator, self.state, 1.0, (self.count, self.plant.n))

    def slot(self, estimator: Array, state: Array) -> Array:
        """The slots of these (estimator, state) pairs; −1 where the state is not held."""
        keys = self.estimator * self.plant.n + self.state
        wanted = np.asarray(estimator, dtype=np.int64) * self.plant.n + state
        found = np.minimum(np.searchsorted(keys, wanted), self.size - 1)
        return np.where(keys[found] == wanted, found, -1)

    def holding(self, estimator: Array, state: Array) -> Partition:
        """This partition with more (estimator, state) pairs held, and the same owners."""
        holds = self.holds + assemble(estimator, state, 1.0, self.holds.shape)
        return Partition.from_holdings(self.plant, self.names, holds, self.reader, self.home, True)

    def owned(self) -> Partition:
        """Only the owners' copies. An estimator that owns nothing hands its sensors on."""
        if self.owner.all():
            return self
        kept, home = np.unique(self.home, return_inverse=True)
        names = tuple(self.names[k] for k in kept)
        holds = assemble(home, np.arange(len(home)), 1.0, (len(kept), len(home)))
        nearest = best_holder(self.plant.C, holds)
        reader = np.where(np.isin(self.reader, kept), np.searchsorted(kept, self.reader), nearest)
        return Partition.from_holdings(self.plant, names, holds, reader, home, partial=True)

    def read_outside(self) -> tuple[Array, Array]:
        """The (sensor, state) pairs in which the sensor's estimator does not hold the state."""
        sensor, state, _ = entries(self.plant.C)
        outside = self.slot(self.reader[sensor], state) < 0
        return sensor[outside], state[outside]

    def drivers(self) -> tuple[Array, Array]:
        """The (estimator, state) pairs in which the state drives the estimator from outside."""
        estimator, state, _ = entries((self.holds @ abs(self.plant.A)).sorted_indices())
        outside = self.slot(estimator, state) < 0
        return estimator[outside], state[outside]

    def __repr__(self) -> str:
        return f"Partition(estimators={self.count}, max_order={self.orders.max()})"
