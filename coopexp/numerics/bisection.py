"""The least level at which something is attainable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def bisect(
    attainable: Callable[[float], bool], start: float, tolerance: float = 1e-4, factor: float = 1.25
) -> tuple[float, float] | None:
    """Levels just below and above the least attainable one; None if none is attainable.

    `factor` is the first step away from `start`.
    """
    low, high = (0.0, start) if attainable(start) else (start, np.inf)
    while high > low * (1 + tolerance):
        if low == 0 or high == np.inf:
            if factor > 1e20:
                return None if low else (0.0, high)
            middle, factor = (low * factor if low else high / factor), factor**2
        else:
            middle = float(np.sqrt(low * high))
        low, high = (low, middle) if attainable(middle) else (middle, high)
    return low, high
