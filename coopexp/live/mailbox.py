"""Where a node's packets, readings and inputs wait for their sample."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable
from typing import Any

from coopexp.live.payloads import Ignored

AHEAD = 128  # Samples by which a message may be early. This bounds what waits.
REMEMBERED = 256  # The latest misses of each source, by which a late message is known.


class Mailbox:
    """Each source has one message for each sample, which is taken once, in order."""

    def __init__(self, sources: Iterable[Hashable], sample: int) -> None:
        self.open = dict.fromkeys(sources, sample)  # The first sample that is not yet taken.
        self._waiting: dict[Hashable, dict[int, Any]] = {source: {} for source in self.open}
        self._missed: dict[Hashable, deque[int]] = {s: deque(maxlen=REMEMBERED) for s in self.open}

    def put(self, source: Hashable, sample: int, value: Any, now: int) -> None:
        """Keep the first message for a sample, or raise `Ignored`."""
        if sample < self.open[source]:
            if sample not in self._missed[source]:
                raise Ignored("stale")
            self._missed[source].remove(sample)
            raise Ignored("late")
        if sample > now + AHEAD:
            raise Ignored("early")
        if sample in self._waiting[source]:
            raise Ignored("repeated")
        self.replace(source, sample, value)

    def replace(self, source: Hashable, sample: int, value: Any) -> None:
        """Keep the latest message for a sample that is open."""
        self._waiting[source][sample] = value

    def peek(self, source: Hashable) -> Any:
        """The message that is next, or None."""
        return self._waiting[source].get(self.open[source])

    def take(self, source: Hashable) -> Any:
        """The same, after which its sample is closed."""
        sample = self.open[source]
        self.open[source] += 1
        if (value := self._waiting[source].pop(sample, None)) is None:
            self._missed[source].append(sample)
        return value

    def __len__(self) -> int:
        return sum(map(len, self._waiting.values()))
