"""How long a synthesis is likely to take, and whether to attempt it at all."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from coopexp.errors import InputError
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, assemble, entries
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

LEAN_ORDER = 8  # From this order on, the lean LMI saves more than a wasted attempt costs.
REGULAR = 20  # The widest ratio between the entries of a plant that is not stiff.


@dataclass(frozen=True)
class Cost:
    """A forecast for Clarabel, from the sizes of the cones.

    If it is `sure`, the time is good to a factor of three. Otherwise the solver may need many
    more steps or several attempts, and the time is not to be shown.
    """

    seconds: float
    gigabytes: float
    sure: bool = False

    @classmethod
    def of_cones(cls, sides: Array, solves: int = 1) -> Cost:
        """Each iteration factorises a dense block of side n(n + 1)/2 for each cone."""
        m = sides * (sides + 1.0) / 2
        seconds = solves * 28 * np.sum(6e-6 + 6e-8 * m**2 + 1.5e-11 * m**3)
        return cls(float(seconds), float(np.sum(4e3 + 90 * m**2)) / 1e9)

    @classmethod
    def of(cls, network: Network, spec: Spec) -> Cost:
        """The cost of the local LMIs."""
        cost = cls.counted(network, spec)
        return replace(cost, sure=cost.seconds < 0.03 or is_regular(network, spec))

    @classmethod
    def counted(cls, network: Network, spec: Spec) -> Cost:
        """The same, without a look at whether it is sure."""
        part = network.partition
        n, sensors = part.orders, part.sensors.sizes
        inputs = np.bincount(entries(part.holds @ abs(network.plant.B))[0], minlength=part.count)
        links = np.bincount(network.links.target, minlength=part.count)
        # The solver splits a border that is much wider than the estimator.
        lmi = n + np.minimum(np.minimum(inputs, n) + links, np.maximum(n, 8))
        if network.plant.period:
            lmi = lmi + n + (0 if spec.kappa else sensors)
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
        if not self.sure:
            return "a time that cannot be foretold for this plant"
        if self.seconds < 1:
            return "about a second"
        count, unit = (self.seconds, "s") if self.seconds < 120 else (self.seconds / 60, "min")
        return f"about {float(f'{count:.1g}' if count < 10 else f'{count:.2g}'):,.0f} {unit}"


def announce(problem: Problem) -> None:
    """Say how long the LMIs will take, or refuse estimators that are too large."""
    cost = Cost.of(problem.network, problem.spec)
    if fault := oversized(problem.network, problem.spec):
        raise InputError(fault)
    cost.require_memory("These LMIs", "Use smaller estimators, or synthesis=patches.")
    if cost.seconds > 2:
        words = f"is likely to take {cost}" if cost.sure else "may take long"
        log.info("solving the LMIs %s", words, extra={"at_once": True})


def is_regular(network: Network, spec: Spec) -> bool:
    """Whether the solver can be expected to take its usual steps, once, at their usual cost.

    It does not on stiff plants such as power grids, where errors pile up along one-way links as
    in a platoon, or where the graph is too entangled for a sparse factorisation.
    """
    plant, links, count = network.plant, network.links, network.partition.count
    if spec.solver.name.upper() != "CLARABEL":
        return False
    if spec.kappa and network.partition.orders.max() >= LEAN_ORDER:  # One solve, or two.
        return False
    i, j, a = entries(plant.time.drift(plant.A))
    rates = np.r_[a[i != j], plant.B.data * spec.gamma / spec.omega] / (plant.period or 1)
    sensor, _, c = entries(plant.C)
    sizes = abs(np.r_[rates, c / plant.noise[sensor]])
    if not sizes.size or max(sizes.max(), spec.alpha * 10) > REGULAR * sizes.min():
        return False
    graph = assemble(links.source, links.target, 1.0, (count, count)).sign()
    if (graph != graph.T).nnz:
        return False
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    return bool(abs(place[links.source] - place[links.target]).max(initial=0) <= 3 * count**0.5)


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
    time = cost if (cost := Cost.of(network, spec)).sure else "very long"
    return (
        f"Estimator {part.names[k]} holds {order} states{cause}. The LMIs would take "
        f"{time}, as their cost grows like the sixth power of that. "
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
