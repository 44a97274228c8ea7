"""Which estimate of a log is wanted."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from coopexp.errors import InputError, require_probability
from coopexp.parameters import LOG
from coopexp.tables.cells import number

STARTS = ("auto", "rest", "fit")
CHOICES = {"estimate": ("predicted", "filtered", "smoothed"), "filter": ("design", "kalman")}


@dataclass(frozen=True)
class Options:
    """The estimate before a row's readings, after them, or from the whole log; and by whom.

    Without a `filter` it is the design's, unless only Kalman's gives that estimate. `start` is
    auto, rest, fit, or the states' values. Each packet is lost with the probability `loss`.
    """

    estimate: str = "predicted"
    filter: str | None = None
    start: Any = "auto"
    std: bool = False
    loss: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        smoothed = self.estimate == "smoothed"
        if self.filter is None:
            object.__setattr__(self, "filter", "kalman" if smoothed else "design")
        object.__setattr__(self, "start", _start(self.start))
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in choices:
                raise InputError(f"{getattr(LOG, key)} is {' or '.join(choices)}, not {value!r}.")
        if smoothed and self.filter == "design":
            raise InputError(
                f"The design's estimators cannot look back. For {LOG.estimate('smoothed')}, "
                f"leave {LOG.filter} out."
            )
        if not isinstance(self.std, bool):
            raise InputError(f"{LOG.std} must be true or false, not {self.std!r}.")
        require_probability(LOG.loss, self.loss, "a packet is lost")
        whole = isinstance(self.seed, Integral) and not isinstance(self.seed, bool)
        if not (whole and 0 <= self.seed < 2**64):
            raise InputError(f"{LOG.seed} must be a whole number from 0, not {self.seed!r}.")
        if self.loss and self.filter == "kalman":
            raise InputError(f"The central Kalman filter sends no packets. Leave {LOG.loss} out.")

    def start_is(self, word: str) -> bool:
        """Whether the start is this word, and not the states' values."""
        return isinstance(self.start, str) and self.start == word

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> Options:
        """Remove the options from these settings, which leaves the hints about the log."""
        given = {field.name: settings.pop(field.name, None) for field in fields(cls)}
        return cls(**{key: value for key, value in given.items() if value is not None})


def _start(given: Any) -> Any:
    """A word or values, from what may be text: NAME=VALUE, repeated or with commas between."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        return given.to_dict() if hasattr(given, "to_dict") else given
    if len(texts) == 1 and texts[0] in STARTS:
        return texts[0]
    values = {}
    for entry in (e for text in texts for e in re.findall(r"([^=]*=[^,]*|.+),?", text) or [""]):
        name, _, value = (part.strip() for part in entry.partition("="))
        if (found := number(value)) is None or name in values:
            raise InputError(
                f"{LOG.start} is one of {', '.join(STARTS)}, or NAME=VALUE once for each state "
                f"to set; not {entry!r:.60}."
            )
        values[name] = found
    return values
