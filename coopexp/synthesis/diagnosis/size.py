"""Whether LMIs are too large to attempt."""

from __future__ import annotations

import os

import numpy as np

from coopexp.analysis.counting import entering
from coopexp.errors import InputError, Remedy
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, entries
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import METHOD, PARTITION
from coopexp.synthesis.spec import Spec


def gigabytes(sides: Array) -> float:
    """Clarabel's memory: it factorises a dense block of side n(n + 1)/2 for each cone."""
    return float(np.sum(4e3 + 90 * (sides * (sides + 1.0) / 2) ** 2)) / 1e9


def local_gigabytes(network: Network, spec: Spec) -> float:
    """The memory of the local LMIs."""
    part = network.partition
    n, sensors = part.orders, part.sensors.sizes
    inputs = np.bincount(entries(entering(part))[0], minlength=part.count)
    links = np.bincount(network.links.target, minlength=part.count)
    # The solver splits a border that is much wider than the estimator.
    lmi = n + np.minimum(np.minimum(inputs, n) + links, np.maximum(n, 8))
    if network.plant.period:
        lmi = lmi + n + (0 if spec.kappa else sensors)
    return gigabytes(np.r_[lmi + sensors, n + sensors, n] if spec.kappa else np.r_[lmi, n])


def require_memory(what: str, needed: float, *remedies: Remedy) -> None:
    """Refuse a solve of so many gigabytes if it would not fit: the solver would abort."""
    if needed > (limit := 0.7 * _memory_gigabytes()):
        raise InputError(
            f"{what} would need about {needed:,.0f} GB, and {limit:,.0f} GB can be spared.",
            remedies=remedies,
        )


def oversized(network: Network, spec: Spec) -> bool:
    """Whether an estimator has more than `max_order` states."""
    return bool(network.partition.orders.max() > spec.max_order)


def require_order(network: Network, spec: Spec) -> None:
    """Refuse an oversized estimator."""
    if not oversized(network, spec):
        return
    part, plant = network.partition, network.plant
    k = int(part.orders.argmax())
    order, sensors = int(part.orders[k]), part.sensors.of(k)
    reads = np.diff(plant.C.indptr)[sensors]
    cause, size = "", PARTITION.size(min(10, (spec.max_order + 1) // 2))
    remedies = [Remedy(PARTITION("auto"), size, effect="makes smaller estimators")]
    if reads.size and reads.max() > spec.max_order / 2:
        name = plant.sensors[sensors[reads.argmax()]]
        cause, remedies = f", because its sensor {name} reads {reads.max()} of them", []
    if plant.n <= MAX_BOUND:
        remedies.append(Remedy(METHOD("auto"), effect="needs no LMI"))
    raise InputError(
        f"Estimator {part.names[k]} holds {order} states{cause}, and {METHOD.max_order} is "
        f"{spec.max_order}. The cost of an LMI grows like the sixth power of that.",
        remedies=[*remedies, Remedy(METHOD.max_order(order), effect="may take very long")],
    )


def _memory_gigabytes() -> float:
    try:
        import resource

        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        capped = resource.getrlimit(resource.RLIMIT_AS)[0]
    except (ImportError, ValueError, OSError):  # Windows has neither.
        return 8.0
    return (min(total, capped) if capped > 0 else total) / 1e9
