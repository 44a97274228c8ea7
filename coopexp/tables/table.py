"""What the readers give: rows of cells, or named columns that are read piece by piece."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from coopexp.numerics.arrays import Array

Column: TypeAlias = Any  # An Arrow array, or a list where text and numbers are mixed.
Place: TypeAlias = Callable[[int], str]
CellPlace: TypeAlias = Callable[[int, int], str]  # Words a row's number and a column's position.

MOST_ROWS, MOST_CELLS = 2**14, 2**20


class Row(NamedTuple):
    """A row's number in the file, and its cells up to the last that is not empty."""

    number: int
    cells: list[Any]

    @property
    def indent(self) -> int:
        """The position of the first cell that is not empty."""
        return next((k for k, cell in enumerate(self.cells) if cell != ""), 0)


class Piece(NamedTuple):
    """Some rows of the chosen columns. `done` is the share of the table up to here, if known."""

    rows: Array
    columns: list[Column]
    done: float | None


@dataclass(frozen=True, eq=False)
class Table:
    """An open table. `read` goes through the columns at these positions, each time it is called.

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
