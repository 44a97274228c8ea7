"""What every reader of logs gives, and what the user can say about a log."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array

Column: TypeAlias = Any  # An Arrow array, or a list where text and numbers are mixed.
Place: TypeAlias = Callable[[int], str]

CHOICES = {"dates": ("day-first", "month-first"), "decimal": ("point", "comma")}
MOST_ROWS, MOST_CELLS = 2**14, 2**20


@dataclass(frozen=True)
class Hints:
    """What a log cannot tell by itself. `style` says how the user gives these.

    `columns` maps `time`, or the name of a sensor, input or state, to a header, to a position
    from 1, or to nothing. `time_scale` is the model's time in one unit of the log's.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)
    time_scale: float | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    style: str = "python"

    def __post_init__(self) -> None:
        if self.time_scale is not None:
            require_positive(self.spelt("time_scale"), self.time_scale)
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{self.spelt(key)} is {' or '.join(choices)}, not {value!r}.")
        if not isinstance(self.columns, Mapping):
            raise InputError(f"Give the columns by name, as in {self.column('T1', 'HEADER')}.")

    def spelt(self, key: str, value: object = None) -> str:
        """A setting as this user types it."""
        if self.style == "flags":
            return f"--{key.replace('_', '-')}" + ("" if value is None else f" {value}")
        if self.style == "config":
            return f"log.{key}" + ("" if value is None else f"={value}")
        return key + ("" if value is None else f"={value!r}")

    def column(self, name: str, header: str) -> str:
        """One entry of `columns`, as this user types it."""
        if self.style == "flags":
            return f"--column {name}={header}"
        if self.style == "config":
            return f"+log.columns.{name}={header or 'null'}"
        return f"columns={{{name!r}: {header or None!r}}}"


class Piece(NamedTuple):
    """Some rows of the chosen columns. `done` is the share of the log up to here, if known."""

    rows: Array
    columns: list[Column]
    done: float | None


@dataclass(frozen=True, eq=False)
class Table:
    """An open log. `read` goes through the columns at these positions, as often as it is called.

    `first` has the first row's cells, and `place` words the number of a row.
    """

    name: str
    headers: list[str]
    first: list[Any]
    read: Callable[[Sequence[int]], Iterator[Piece]]
    place: Place
    units: list[str] = field(default_factory=list)
    usual_mark: str = "."


def rows_at_once(width: int) -> int:
    """How many rows of this width make a piece."""
    return max(1, min(MOST_ROWS, MOST_CELLS // max(width, 1)))
