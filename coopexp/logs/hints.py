"""What the user can say about a log."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from coopexp.errors import InputError, require_positive
from coopexp.parameters import LOG

CHOICES = {"dates": ("day-first", "month-first", "year-first"), "decimal": ("point", "comma")}


@dataclass(frozen=True)
class Hints:
    """What a log cannot tell by itself.

    `columns` maps `time`, or the name of a sensor, input or state, to a header, to a position
    from 1, or to nothing. `time_scale` is the model's time in one unit of the log's.
    `missing` is a code for no reading, or a list of them, and `date_format` is for `strptime`.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)
    time_scale: float | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Any = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        if self.time_scale is not None:
            require_positive(LOG.time_scale, self.time_scale)
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{getattr(LOG, key)} is {' or '.join(choices)}, not {value!r}.")
        if not isinstance(self.columns, Mapping):
            raise InputError(f"Give the columns by name, as in {LOG.columns.at('T1')('HEADER')}.")
        if self.date_format is not None and "%" not in str(self.date_format):
            raise InputError(f"Give a format as in {LOG.date_format('%d.%m.%Y %H:%M:%S')}.")

    @property
    def codes(self) -> list[str]:
        """The codes for no reading, as text."""
        many = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        codes = self.missing if many else [self.missing]
        return [str(code).strip() for code in codes if code is not None]
