"""Which sample it is."""

from __future__ import annotations

from dataclasses import dataclass

from coopexp.errors import InputError, require_positive
from coopexp.parameters import PLANT
from coopexp.plants.plant import TIME_UNITS, Plant

SHORTEST = 1e-4  # Seconds for a sample. Below that, a double cannot tell the parts of one apart.


@dataclass(frozen=True)
class Clock:
    """Sample k begins at the Unix time `origin` + k `seconds`."""

    seconds: float
    origin: float = 0.0

    @classmethod
    def of(cls, plant: Plant, speed: float = 1.0) -> Clock:
        """For a discrete plant, whose time runs `speed` times as fast as real time."""
        require_positive("--speed", speed)
        if plant.time_unit is None:
            period = f" and {PLANT.period('<interval>')}" * plant.per_step
            raise InputError(
                f"Running by the clock needs the unit of the model's time. Design again with "
                f"{PLANT.time_unit('s')} (or ms, min, h, d){period}."
            )
        seconds = (plant.period or 0) * TIME_UNITS[plant.time_unit] / speed
        if seconds < SHORTEST:
            raise InputError(
                f"A sample would last {seconds:.3g} s, which no broker can follow. Lower --speed, "
                f"or design with a longer {PLANT.period}."
            )
        return cls(seconds)

    def position(self, time: float) -> float:
        """The sample at a time, with its fraction."""
        return (time - self.origin) / self.seconds

    def time(self, position: float) -> float:
        """The inverse of `position`."""
        return self.origin + position * self.seconds
