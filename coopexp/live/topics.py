"""The topics on which readings, packets and results travel."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import quote

from coopexp.errors import InputError

# Wildcards, and the characters for which a broker may drop a client.
FORBIDDEN = re.compile(r"[+#\x00-\x1f\x7f-\x9f\ud800-\udfff]")
MAX_LENGTH = 1000


class Message(NamedTuple):
    """`retained` asks the broker to keep it, or tells that the broker had kept it."""

    topic: str
    payload: bytes
    retained: bool = False


class Foreign(NamedTuple):
    """A topic that exists already, and the field of its JSON that has the value."""

    topic: str
    field: str | None = None


@dataclass(frozen=True)
class Topics:
    """Names are percent-encoded, so each is one level. `foreign` is by sensor or input.

    >>> Topics()("reading", "Küche/T #1")
    'coopexp/reading/K%C3%BCche%2FT%20%231'
    """

    prefix: str = "coopexp"
    foreign: Mapping[str, Foreign] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for topic in (self.prefix, *(entry.topic for entry in self.foreign.values())):
            if not 0 < len(topic) <= MAX_LENGTH or FORBIDDEN.search(topic) or topic[0] == "$":
                raise InputError(
                    f"{topic!r:.80} cannot be a topic. Give one such as plant/hall, without + or "
                    f"#, and with no $ in front."
                )

    def __call__(self, kind: str, *names: str) -> str:
        levels = (quote(name, safe="", errors="surrogatepass") for name in names)
        return "/".join([self.prefix.rstrip("/"), kind, *levels])
