"""What the links do to messages, and how the estimators allow for it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from coopexp.errors import require_positive, require_probability
from coopexp.numerics.arrays import Sparse
from coopexp.parameters import CHANNEL


@dataclass(frozen=True)
class Channel:
    """Every packet takes `delay`, in the plant's time, and is lost with the probability `loss`.

    A packet is all that one estimator sends another in one round. Without delay a sample has two
    rounds, for estimates and then for innovations; with delay it has one. The delay is rounded up
    to whole periods. A channel is true in a condition unless it is perfect.
    """

    delay: float = 0.0
    loss: float = 0.0

    def __post_init__(self) -> None:
        require_positive(CHANNEL.delay, self.delay, or_zero=True)
        require_probability(CHANNEL.loss, self.loss, "a packet is lost")

    def lag(self, period: float | None) -> int:
        """The delay in whole periods."""
        return whole_periods(self.delay, period) if period else 0

    def words(self, period: float | None) -> str:
        """For people; empty for a perfect channel."""
        lag = self.lag(period)
        late = [f"delay {self.delay:g} ({lag} period{'s' * (lag > 1)})"] * bool(lag)
        return ", ".join(late + [f"{100 * self.loss:g}% of packets lost"] * bool(self.loss))

    def __bool__(self) -> bool:
        return bool(self.delay or self.loss)


@dataclass(frozen=True, eq=False)
class Windows:
    """The rows by which the estimators step, each cut to the *window* of the one that uses it.

    A window is the states that an estimator holds or receives. Every matrix has a column for each
    state. What a row leaves out is the leak.

    - `A` stands for the plant's.
    - `coast` has a row for each coupling link. Its receiver steps its inbox by it, which then
      stands in for a message that is lost. Without it, the last message is kept.
    - `forecast` has a row of A^lag for each state, which its owner sends in place of the estimate.
    """

    A: Sparse
    coast: Sparse | None = None
    forecast: Sparse | None = None


def whole_periods(delay: float, period: float) -> int:
    """A delay in periods, rounded up. One that is whole to five digits is taken as whole."""
    return math.ceil(delay / period * (1 - 1e-5))
