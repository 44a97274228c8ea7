"""The pieces in which a log is read, taken together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add

import numpy as np

from coopexp.logs.timing import Timed


def at_least(rows: int, pieces: Iterator[Timed]) -> list[Timed]:
    """The next pieces, until they have so many rows."""
    taken = []
    for piece in pieces:
        taken.append(piece)
        if (rows := rows - len(piece.spans)) <= 0:
            break
    return taken


def joined(pieces: Iterable[Timed], rows: slice) -> Timed:
    """These rows of them all, as one piece."""
    samples, spans, gaps = zip(*pieces, strict=True)
    return Timed(
        reduce(add, samples)[rows], np.concatenate(spans)[rows], np.concatenate(gaps)[rows]
    )
