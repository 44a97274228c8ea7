"""What a search may spend, and what cut it short."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

IDLE = 400  # Evaluations without a gain that even a young search is granted.


class Spent(Exception):
    """The search has used its evaluations, or its time."""


@dataclass(eq=False)
class Budget:
    """A count of `evaluations` ends a long search at the same result on every run.

    The `seconds` are for machines on which those take too long. `useful` is the count at the
    search's last clear gain, and None while it has no result.
    """

    seconds: float = np.inf
    evaluations: float = np.inf
    used: int = 0
    useful: int | None = None
    late: bool = False
    interrupted: bool = False
    began: float = field(default_factory=time.monotonic)

    @property
    def exhausted(self) -> bool:
        """Whether the evaluations are used up. Until there is a result, only time counts."""
        return self.used > self.evaluations and self.useful is not None

    @property
    def stale(self) -> bool:
        """Whether the search has gained nothing for so long that it should end."""
        return self.used > 1.5 * (self.useful or 0) + IDLE

    def has_time(self, needed: float = 0.0) -> bool:
        """Whether so many seconds are left. If not, the search is `late`."""
        self.late |= time.monotonic() + needed > self.began + self.seconds
        return not self.late

    def spend(self) -> None:
        """Count an evaluation, or end the search."""
        self.used += 1
        if not self.has_time() or self.exhausted:
            raise Spent

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """A search that ends quietly when this is spent, and at Ctrl-C once it has a result."""
        try:
            with contextlib.suppress(Spent):
                yield
        except KeyboardInterrupt:
            if self.useful is None:
                raise
            self.interrupted = True
