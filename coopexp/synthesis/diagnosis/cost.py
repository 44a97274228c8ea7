"""How long a synthesis is likely to take, and whether to attempt it at all."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, replace

import numpy as np

from coopexp.errors import InputError
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, entries
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cost:
    """A rough forecast for Clarabel on two cores, good to a factor of about three."""

    seconds: float
    gigabytes: float

    @classmethod
    def of_cones(cls, sides: Array, solves: int = 1) -> Cost:
        """Each of about 20 iterations factorises a dense block of side n(n + 1)/2 for each cone."""
        m = sides * (sides + 1.0) / 2
        seconds = solves * 20 * np.sum(6e-6 + 4.5e-8 * m**2 + 1.5e-11 * m**3)
        return cls(float(seconds), float(np.sum(4e3 + 90 * m**2)) / 1e9)

    @classmethod
    def of(cls, network: Network, spec: Spec) -> Cost:
        """The cost of the local LMIs."""
        part = network.partition
        n, sensors = part.orders, part.sensors.sizes
        inputs = np.bincount(entries(part.holds @ abs(network.plant.B))[0], minlength=part.count)
        links = np.bincount(network.links.target, minlength=part.count)
        # The solver splits a border that is much wider than the estimator.
        lmi = n + np.minimum(np.minimum(inputs, n) + links, np.maximum(n, 8))
        if spec.kappa:
            return cls.of_cones(np.r_[lmi + sensors, n + sensors, n])
        return cls.of_cones(np.r_[lmi, n], solves=2 if spec.gain_limit == "auto" else 1)

    def times(self, share: float) -> Cost:
        """The cost of a share of the LMIs."""
        return replace(self, seconds=share * self.seconds, gigabytes=share * self.gigabytes)

    def require_memory(self, what: str, remedy: str) -> None:
        """Refuse a solve that would not fit: the solver would abort the process."""
        if self.gigabytes > (limit := 0.7 * _memory_gigabytes()):
            raise InputError(
                f"{what} would need about {self.gigabytes:,.0f} GB, "
                f"and {limit:,.0f} GB can be spared. {remedy}"
            )

    def __str__(self) -> str:
        if self.seconds < 1:
            return "about a second"
        count, unit = (self.seconds, "s") if self.seconds < 120 else (self.seconds / 60, "min")
        return f"about {float(f'{count:.1g}' if count < 10 else f'{count:.2g}'):,.0f} {unit}"


def announce(problem: Problem) -> None:
    """Say how long the LMIs will take, or refuse estimators that are too large."""
    cost = Cost.of(problem.network, problem.spec)
    if fault := oversized(problem.network, problem.spec):
        raise InputError(fault)
    cost.require_memory("These LMIs", "Use smaller estimators, or synthesis=distributed.")
    if cost.seconds > 2:
        log.info("solving the LMIs is likely to take %s", cost, extra={"at_once": True})


def oversized(network: Network, spec: Spec) -> str | None:
    """If an estimator has more than `max_order` states: which, why, and what to do."""
    part, plant = network.partition, network.plant
    k = int(part.orders.argmax())
    if (order := part.orders[k]) <= spec.max_order:
        return None
    sensors = part.sensors.of(k)
    reads = np.diff(plant.C.indptr)[sensors]
    cause, remedy = "", "Choose smaller estimators (partition=auto partition.size=10), or use"
    if reads.size and reads.max() > spec.max_order / 2:
        name = plant.sensors[sensors[reads.argmax()]]
        cause, remedy = f", because its sensor {name} reads {reads.max()} of them", "Use"
    return (
        f"Estimator {part.names[k]} holds {order} states{cause}. The LMIs would take "
        f"{Cost.of(network, spec)}, as their cost grows like the sixth power of that. "
        f"{remedy} synthesis=auto, which needs no LMI up to 1,200 states; or raise "
        f"synthesis.max_order from {spec.max_order} to try anyway."
    )


def _memory_gigabytes() -> float:
    try:
        import resource

        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        capped = resource.getrlimit(resource.RLIMIT_AS)[0]
    except (ImportError, ValueError, OSError):  # Windows has neither.
        return 8.0
    return (min(total, capped) if capped > 0 else total) / 1e9
