"""How large a network on a channel is, and how large it may be."""

from __future__ import annotations

import numpy as np

from coopexp.errors import InputError, Remedy
from coopexp.network.links import CONTROL, COUPLING, INNOVATION
from coopexp.network.network import Network
from coopexp.parameters import CHANNEL, METHOD, PLANT
from coopexp.synthesis.windows import AUTO_LEAK, Cutter

MAX_STORED = 1600  # Numbers that the network stores or has under way.
MAX_CYCLE = 1000  # Samples after which the sensors' pattern repeats.
TIGHTER = 3.0  # The least factor by which the threshold falls, if the leak is too large.


def stored_numbers(network: Network) -> int:
    """The length of the error: estimates, stand-ins for lost messages, and signals under way."""
    links, lag = network.links, network.channel.lag(network.plant.period)
    coupling, innovation = (links.kind == kind for kind in (COUPLING, INNOVATION))
    signals = len(np.unique(links.state[coupling])) + len(np.unique(links.output[innovation]))
    acting = int(np.sum(links.kind >= CONTROL))  # A closed loop also has the plant's states.
    held = network.partition.size + (network.actuators is not None) * network.plant.n
    kept = bool(network.channel.loss) * (int(coupling.sum()) + acting)
    return held + kept + lag * (signals + acting)


def fits(network: Network) -> bool:
    """Whether P, which has a block for each phase, is no larger than one of MAX_STORED rows."""
    cycle = network.plant.readings.cycle
    return cycle <= MAX_CYCLE and cycle * stored_numbers(network) ** 2 <= MAX_STORED**2


def require_size(network: Network, cutter: Cutter, leak: float) -> None:
    """Refuse a network that does not fit, with windows that `cutter` has laid for this leak."""
    if fits(network):
        return
    cycle, cut = network.plant.readings.cycle, cutter.windowed(AUTO_LEAK / TIGHTER**2)
    each = f" at each of the {cycle:,} phases of the sensors' cycle" * (cycle > 1)
    limit = (
        f"the cycle is limited to {MAX_CYCLE:,} samples"
        if cycle > MAX_CYCLE
        else f"its limit is {int(MAX_STORED / cycle**0.5):,} numbers"
    )
    shorter = f" Rates that divide each other in {PLANT.every} give a shorter cycle." * (cycle > 1)
    raise too_large(
        f"{limit}. This network stores or has under way at least {stored_numbers(network):,}{each}."
        f"{shorter}",
        *[Remedy(METHOD.leak(AUTO_LEAK))] * (leak < AUTO_LEAK and fits(cut)),
    )


def too_large(limit: str, *remedies: Remedy) -> InputError:
    """The refusal, with what does work at any size."""
    return InputError(
        f"The certificate for delay, loss and slow sensors is dense, and {limit} Without "
        f"{CHANNEL.delay}, {CHANNEL.loss}, {PLANT.every} and {PLANT.dropout}, {METHOD.leak} gives "
        f"few links at any size, and a deployment simulates the rest without a certificate.",
        remedies=remedies,
    )
