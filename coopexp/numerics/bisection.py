"""The least level at which something is attainable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

TRUSTED = 8  # Guesses in a row, after which every other step halves the interval.


def bisect(
    attainable: Callable[[float], bool],
    start: float,
    tolerance: float = 1e-4,
    factor: float = 1.25,
    guess: Callable[[float, float], float | None] | None = None,
) -> tuple[float, float] | None:
    """Levels just below and above the least attainable one; None if none is attainable.

    `factor` is the first step away from `start`. `guess` may propose the answer, given the two
    levels so far. A good guess ends the search in two steps; a bad one costs only time.
    """
    low, high = (0.0, start) if attainable(start) else (start, np.inf)
    step, near = 0, 1 + 0.9 * tolerance
    while high > low * (1 + tolerance):
        step += 1
        hint = guess(low, high) if guess and (step <= TRUSTED or step % 2) else None
        if hint and low / near < hint < high * near:
            middle = min(max(hint, low * near), high / near)
        elif low == 0 or high == np.inf:
            if factor > 1e20:
                return None if low else (0.0, high)
            middle, factor = (low * factor if low else high / factor), factor**2
        else:
            middle = float(np.sqrt(low * high))
        low, high = (low, middle) if attainable(middle) else (middle, high)
    return low, high
