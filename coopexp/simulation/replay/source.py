"""What a filter gives to the replay of a log."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from coopexp.errors import Failed
from coopexp.logs.timing import Timed
from coopexp.numerics.arrays import Array


class Rows(NamedTuple):
    """A piece of the log with its estimates, in absolute values and the plant's order.

    `states` is the estimate that the options ask for, and `std` its standard deviation, if they
    ask for that. `predicted` has the readings as they were expected before each row.
    """

    piece: Timed
    states: Array
    predicted: Array
    std: Array | None


class Source(Protocol):
    """A filter, made for one pass over one log."""

    start: Array  # The deviation at the first row, known once that is given.

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn. It may read ahead."""

    def expected(self) -> tuple[Array, Array]:
        """After the pass: each innovation's RMS and correlation if the model is right, or NaN."""

    def notes(self) -> Iterator[str]:
        """After the pass: what is to be said of this filter and its start."""

    def instability(self) -> Failed | None:
        """If the readings of the latest rows cannot keep its error bounded: why, and what helps."""
