"""What a file of several matrices holds: named variables, each loaded only if it is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeAlias

from coopexp.errors import InputError
from coopexp.numerics.limits import MAX_STATES

MAX_ENTRIES = 100_000_000
MAX_VARIABLES = 100_000
MAX_ELEMENTS = 1000  # A longer struct or cell array is a log, not a set of models.


@dataclass(frozen=True, eq=False)
class Variable:
    """A named thing in a file. A fault in one that the plant does not use is no obstacle.

    A `setting` is a parameter of the model that the file itself gives. An `opaque` variable may
    hold a model, but loading it only raises the advice on how to save it readably.
    """

    load: Callable[[], Any]
    setting: bool = False
    opaque: bool = False

    @classmethod
    def of(cls, value: Any, *, setting: bool = False) -> Variable:
        """A variable that is loaded already."""
        return cls(partial(_given, value), setting)

    @classmethod
    def unreadable(cls, reason: str, *, opaque: bool = False) -> Variable:
        """A variable that is refused if it is wanted."""
        return cls(partial(_refuse, reason), opaque=opaque)

    @cached_property
    def value(self) -> Any:
        """An array, a sparse or labelled matrix, or plain data."""
        return self.load()


Variables: TypeAlias = dict[str, Variable]


# Not closures, which a child process could not hand back.
def _given(value: Any) -> Any:
    return value


def _refuse(reason: str) -> None:
    raise InputError(reason)


def require_size(name: str, shape: Sequence[int], stored: int | None = None) -> None:
    """Refuse a matrix by the size that it claims. `stored` counts a sparse one's entries."""
    sides = [int(side) for side in shape]
    count = math.prod(sides) if stored is None else stored
    if max(sides, default=0) > MAX_STATES or count > MAX_ENTRIES:
        raise InputError(
            f"{name} claims to be {' × '.join(f'{side:,}' for side in sides)} with {count:,} "
            f"stored entries. The limits are {MAX_STATES:,} each way and {MAX_ENTRIES:,} entries. "
            f"Check the file, or save the matrix as a sparse one."
        )


def gathered(entries: Iterable[tuple[str, Variable]]) -> Variables:
    """A file's variables, up to a limit: references can make a small file unfold without end."""
    if len(found := list(islice(entries, MAX_VARIABLES + 1))) > MAX_VARIABLES:
        raise InputError(f"It has more than {MAX_VARIABLES:,} entries. Save the plant by itself.")
    return dict(found)


def opaque_object(name: str, kind: str) -> Variable:
    """A MATLAB object, whose layout is not published."""
    return Variable.unreadable(
        f"{name} is a MATLAB {kind} object, which only MATLAB can open. Save its matrices there:\n"
        f"    [A, B, C, D, E, Ts] = dssdata({name}); "
        f"save('plant.mat', 'A', 'B', 'C', 'D', 'E', 'Ts')",
        opaque=kind in ("ss", "tf", "zpk", "idss", "uss", "genss", "sparss", "mechss"),
    )
