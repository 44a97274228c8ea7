"""Disturbances, noise and known inputs. Each signal is an option of their config groups.

A signal is piecewise constant, on its own time grid. So it can be stepped exactly, and it is
the same signal whatever the output step. Every `size` is one number, or one for each channel.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array
from coopexp.parameters import SCENARIO, Part

MAX_PIECES = 2_000_000
PIECES_PER_PERIOD = 50

Size: TypeAlias = float | list[float]


@dataclass(frozen=True, eq=False)
class Channels:
    """What a signal is for: its `group`, such as noise, the number of channels and the horizon.

    `worst()` gives the frequency and complex amplitudes that excite the error most. `step`
    is the spacing of the simulation's output.
    """

    group: str
    count: int
    horizon: float
    rng: np.random.Generator
    worst: Callable[[], tuple[float, Array]]
    step: float = 0.1


@dataclass(frozen=True, eq=False)
class Signal:
    """The k-th of `values` holds from `times[k]` until the next time. `times[0]` is 0."""

    times: Array
    values: Iterator[Array]

    def at(self, times: Array) -> Iterator[Array]:
        """The value at each of these ascending times. It uses up `values`."""
        taken, value = 0, np.zeros(0)
        for due in np.searchsorted(self.times, times, "right"):
            while taken < due:
                taken, value = taken + 1, next(self.values)
            yield value


Source: TypeAlias = Callable[[Channels], Signal]


def none(channels: Channels) -> Signal:
    """Zero."""
    return Signal(np.zeros(1), iter([np.zeros(channels.count)]))


def white(channels: Channels, size: Size = 1.0, hold: float | Literal["auto"] = 0.1) -> Signal:
    """Independent normal values with standard deviation `size`, each held for `hold`.

    `auto` is one output step.
    """
    hold = channels.step if hold == "auto" else hold
    require_positive(Part(channels.group).hold, hold)
    sizes = _sizes(channels, size)
    values = (sizes * channels.rng.standard_normal(channels.count) for _ in itertools.count())
    return Signal(_grid(channels, hold, f"Raise {Part(channels.group).hold}"), values)


def sine(
    channels: Channels, size: Size = 1.0, frequency: float = 1.0, phase: float = 0.0
) -> Signal:
    """size · sin(frequency · t + phase), with the frequency in radians per unit of time."""
    require_positive(Part(channels.group).frequency, frequency)
    return _harmonic(channels, frequency, _sizes(channels, size) * np.exp(1j * phase) / 1j)


def pulse(
    channels: Channels, size: Size = 1.0, start: float = 1.0, duration: float = 1.0
) -> Signal:
    """`size` from `start` for `duration`, and zero otherwise."""
    require_positive(Part(channels.group).start, start, or_zero=True)
    require_positive(Part(channels.group).duration, duration)
    off = np.zeros(channels.count)
    return Signal(np.array([0, start, start + duration]), iter([off, _sizes(channels, size), off]))


def worst(channels: Channels, size: float = 1.0) -> Signal:
    """This group's part of the sine that excites the error most.

    The largest amplitude among all disturbances and noises is `size`. With both groups set to
    `worst` at one size, the error energy approaches its true worst case.
    """
    frequency, amplitudes = channels.worst()
    return _harmonic(channels, frequency, _sizes(channels, size) * amplitudes)


def round_down(time: float) -> float:
    """The largest of …, 0.5, 1, 2, 5, 10, … that is not above `time`.

    >>> round_down(0.47), round_down(1000)
    (0.2, 1000.0)
    """
    power = int(np.floor(np.log10(time * (1 + 1e-9))))
    return max(x for m in (1, 2, 5) if (x := float(f"{m}e{power}")) <= time * (1 + 1e-9))


def _harmonic(channels: Channels, frequency: float, amplitudes: Array) -> Signal:
    """Re(amplitudes · e^{j frequency t}), as fine steps that take its value at their middles."""
    longest = 2 * np.pi / max(frequency, 1 / channels.horizon) / PIECES_PER_PERIOD
    hold = round_down(longest)  # It then shares instants with the output, which saves work.
    times = _grid(channels, hold, f"The frequency {frequency:.3g} is high: lower it")
    values = ((amplitudes * np.exp(1j * frequency * (t + hold / 2))).real for t in times)
    return Signal(times, values)


def _grid(channels: Channels, hold: float, remedy: str) -> Array:
    if (pieces := channels.horizon / hold) > MAX_PIECES:
        raise InputError(
            f"The {channels.group} would have {pieces:.3g} pieces; the limit is {MAX_PIECES:,}. "
            f"{remedy}, or shorten {SCENARIO.horizon}."
        )
    return hold * np.arange(int(pieces) + 1)


def _sizes(channels: Channels, size: Size) -> Array:
    sizes = np.asarray(size, dtype=float)
    if sizes.shape not in ((), (channels.count,)) or not np.isfinite(sizes).all():
        raise InputError(
            f"{Part(channels.group).size} must be a finite number or a list of {channels.count}."
        )
    return np.broadcast_to(sizes, channels.count)
