"""Whether a method can design for delay, loss and slow sensors, known before anything is solved."""

from __future__ import annotations

import numpy as np

from coopexp.errors import InputError, Remedy
from coopexp.network.network import Network
from coopexp.numerics.limits import MAX_BOUND
from coopexp.parameters import CHANNEL, METHOD, PLANT, Setting
from coopexp.plants.plant import Plant
from coopexp.synthesis.channel.obstacles import imperfect_keys
from coopexp.synthesis.channel.size import MAX_STORED, require_size, too_large
from coopexp.synthesis.spec import Spec
from coopexp.synthesis.windows import Cutter


def imperfections(plant: Plant, spec: Spec) -> str:
    """Those in words; empty if there are none."""
    return " and ".join(", ".join(imperfect_keys(plant, spec)).rsplit(", ", 1))


def require_sampled(plant: Plant, spec: Spec) -> None:
    """Refuse a channel or a schedule for a continuous plant."""
    if plant.period is None and (asked := imperfections(plant, spec)):
        raise InputError(
            f"A design for {asked} runs in samples, and this plant is continuous. Give the time "
            f"between two samples: {PLANT.period('<time>')}."
        )


def require_perfect(plant: Plant, spec: Spec, *without: Setting) -> None:
    """Refuse a channel or a schedule for a method that has neither. The remedy adds `without`."""
    require_sampled(plant, spec)
    if asked := imperfections(plant, spec):
        _require_dense(plant)
        cut = [METHOD.leak("auto")] * (spec.leak == 0)
        level = [METHOD.objective("level")] * (spec.objective != "level")
        raise InputError(
            f"This method assumes that every message and every reading comes at once, so it "
            f"cannot design for {asked}.",
            remedies=[Remedy(METHOD("auto"), *without, *cut, *level)],
        )


def require_room(network: Network, spec: Spec) -> None:
    """Refuse a channel or a schedule whose dense equations are too large, whatever the gains."""
    require_sampled(plant := network.plant, spec)
    if not imperfections(plant, spec):
        return
    _require_dense(plant)
    if (lag := spec.channel.lag(plant.period)) > MAX_STORED:  # Too long even to lay the windows.
        raise InputError(
            f"{CHANNEL.delay(spec.channel.delay)} is {lag:,} periods of {plant.period:g}, and the "
            f"limit is {MAX_STORED:,}. Give it in the plant's unit of time."
        )
    cutter = Cutter(network.owned(), spec.channel)
    leak = cutter.accepted(spec.leak)
    require_size(cutter.windowed(leak).with_innovations(*np.zeros((2, 0), int)), cutter, leak)


def _require_dense(plant: Plant) -> None:
    if plant.n > MAX_BOUND:
        raise too_large(f"its limit is {MAX_BOUND:,} states. This plant has {plant.n:,}.")
