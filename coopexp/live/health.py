"""What a node measures of its links and sensors, against what is certified."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

from scipy.special import bdtrc

from coopexp.numerics.arrays import Array
from coopexp.plants.plant import Plant

WINDOW = 200  # The latest packets of a neighbour, or readings of a sensor, that are judged.
CHANCE = 1e-6  # That the certified rate gives so many misses. It is asked at every sample.
SILENCE = 3  # The fewest misses in a row that are called silence.


class Arrivals:
    """Of things that are due once in `every` turns, and may miss with the probability `p`."""

    def __init__(self, p: float, every: int = 1) -> None:
        self.p, self.every = p, every
        self.latest: deque[bool] = deque(maxlen=WINDOW)
        self.turns = self.in_a_row = 0
        self.came = self.begun = False
        self.since, self.regular = 0, WINDOW  # Turns since an arrival; arrivals since a stray one.

    def add(self, came: bool) -> None:
        """One turn. The misses before the first arrival are no loss: the sender had not begun."""
        self.since += 1
        if came:
            if not self.begun:
                self.latest.clear()
            self.regular = 0 if self.begun and self.since % self.every else self.regular + 1
            self.begun, self.since = True, 0
        self.came, self.turns = self.came or came, self.turns + 1
        if self.turns == self.every:
            self.latest.append(not self.came)
            self.in_a_row = 0 if self.came else self.in_a_row + 1
            self.came, self.turns = False, 0

    @property
    def missed(self) -> float:
        """The share of the latest."""
        return sum(self.latest) / max(len(self.latest), 1)

    @property
    def silent(self) -> bool:
        """Whether more have missed in a row than chance explains."""
        return self.in_a_row >= SILENCE and self.p**self.in_a_row < CHANCE

    @property
    def worse(self) -> bool:
        """Whether more of the latest have missed than chance explains: the binomial tail."""
        misses = sum(self.latest)
        return bool(self.begun and misses and bdtrc(misses - 1, len(self.latest), self.p) < CHANCE)


class Health:
    """`packets` counts those due, those lost, and those of the lost that came late."""

    def __init__(
        self, plant: Plant, sensors: Array, neighbours: Iterable[str], loss: float
    ) -> None:
        schedule = plant.readings
        self.links = {name: Arrivals(loss) for name in neighbours}
        self.sensors = {
            plant.sensors[j]: Arrivals(float(schedule.dropout[j]), int(schedule.every[j]))
            for j in sensors
        }
        self.packets = {"due": 0, "lost": 0, "late": 0}
        self.ignored: Counter[str] = Counter()

    def packet(self, neighbour: str, came: bool) -> None:
        """Note one that was due."""
        self.links[neighbour].add(came)
        self.packets["due"] += 1
        self.packets["lost"] += not came

    def readings(self, values: Iterable[float]) -> None:
        """Note a sample's, with NaN for a missing one."""
        for arrivals, value in zip(self.sensors.values(), values, strict=True):
            arrivals.add(not math.isnan(value))

    @property
    def blind(self) -> bool:
        """Whether all its sensors are silent or, if it has none, all its neighbours."""
        sources = (self.sensors or self.links).values()
        return bool(sources) and all(source.silent for source in sources)

    def problems(self) -> dict[tuple[str, str], str]:
        """Where the certificate is left, in words. A key lasts as long as its problem."""
        found = {}
        for things, sources in (("packets from", self.links), ("readings of", self.sensors)):
            for name, source in sources.items():
                what = f"{things} {name}"
                if source.silent:
                    found["silent", what] = f"no {what} come"
                elif source.worse:
                    shares = f"{source.missed:.1%} of the {what} are missing"
                    found["worse", what] = f"{shares}, and {100 * source.p:g}% are certified"
                elif source.regular < WINDOW:
                    found["stray", what] = f"the {what} are not {source.every} samples apart"
        return found

    def figures(self) -> dict[str, Any]:
        """For the status."""
        return {
            "packets": self.packets,
            "loss": {name: source.missed for name, source in self.links.items()},
            "dropout": {name: source.missed for name, source in self.sensors.items()},
            "ignored": self.ignored,
        }
