"""How large a network on a channel is, and how large it may be."""

from __future__ import annotations

import numpy as np

from coopexp.errors import InputError, Remedy
from coopexp.network.links import COUPLING, INNOVATION
from coopexp.network.network import Network
from coopexp.parameters import CHANNEL, METHOD, PLANT

MAX_STORED = 1600  # Numbers that the network stores or has under way.
MAX_CYCLE = 1000  # Samples after which the sensors' pattern repeats.


def stored_numbers(network: Network) -> int:
    """The length of the error: estimates, stand-ins for lost messages, and signals under way."""
    links, lag = network.links, network.channel.lag(network.plant.period)
    coupling, innovation = (links.kind == kind for kind in (COUPLING, INNOVATION))
    signals = len(np.unique(links.state[coupling])) + len(np.unique(links.output[innovation]))
    return network.partition.size + bool(network.channel.loss) * int(coupling.sum()) + lag * signals


def fits(network: Network) -> bool:
    """Whether P, which has a block for each phase, is no larger than one of MAX_STORED rows."""
    cycle = network.plant.readings.cycle
    return cycle <= MAX_CYCLE and cycle * stored_numbers(network) ** 2 <= MAX_STORED**2


def too_large(stored: int, cycle: int, remedies: list[Remedy]) -> InputError:
    """The refusal, with what does work at any size."""
    each = f" at each of the {cycle:,} phases of the sensors' cycle" * (cycle > 1)
    limit = (
        f"the cycle is limited to {MAX_CYCLE:,} samples"
        if cycle > MAX_CYCLE
        else f"its limit is {int(MAX_STORED / cycle**0.5):,} numbers"
    )
    shorter = f" Rates that divide each other in {PLANT.every} give a shorter cycle." * (cycle > 1)
    return InputError(
        f"The certificate for delay, loss and slow sensors is dense, and {limit}. This network "
        f"stores or has under way at least {stored:,}{each}.{shorter} Without {CHANNEL.delay}, "
        f"{CHANNEL.loss}, {PLANT.every} and {PLANT.dropout}, {METHOD.leak} gives few links at any "
        f"size, and a deployment simulates the rest without a certificate.",
        remedies=remedies,
    )
