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


class Remarks:
    """What was done to some rows. Each kind gets one notice, however many rows it concerns."""

    def __init__(self) -> None:
        self.kinds: dict[str, tuple[int, int]] = {}

    def add(self, row: int, words: str, count: int = 1) -> None:
        """Note a row. The `words` complete a sentence that begins with its place."""
        first, earlier = self.kinds.get(words, (row, 0))
        self.kinds[words] = int(first), earlier + int(count)

    def extend(self, later: Remarks) -> None:
        """Take over the remarks on later rows."""
        for words, (row, count) in later.kinds.items():
            self.add(row, words, count)

    def notes(self, place: Place) -> Iterator[str]:
        """A sentence for each kind."""
        for words, (row, count) in self.kinds.items():
            more = f" (and {count - 1:,} more)" * (count > 1)
            yield f"{place(row)}{more} {words}"


class Piece(NamedTuple):
    """Some rows of the chosen columns. `done` is the share of the table up to here, if known.

    The `remarks` are on the whole table, and are complete once it has been read.
    """

    rows: Array
    columns: list[Column]
    done: float | None
    remarks: Remarks | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """An open table. `read` goes through the columns at these positions, each time it is called.

    `first` has the first row's cells, and `place` words the number of a row. The column at
    `counter` is no measured time, but a range of whole numbers.
    """

    name: str
    headers: list[str]
    first: list[Any]
    read: Callable[[Sequence[int]], Iterator[Piece]]
    place: Place
    units: list[str] = field(default_factory=list)
    usual_mark: str = "."
    counter: int | None = None

    def cell(self, row: int, k: int) -> str:
        """A cell's place, in words."""
        return f"{self.place(row)}, column '{self.headers[k]:.40}'"


def rows_at_once(width: int) -> int:
    """How many rows of this width make a piece."""
    return max(1, min(MOST_ROWS, MOST_CELLS // max(width, 1)))
