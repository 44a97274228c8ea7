"""BFGS with a weak Wolfe line search, which also descends where a function has kinks.

See A. S. Lewis and M. L. Overton, Nonsmooth optimization via quasi-Newton methods (2013).
SciPy's BFGS asks for the strong Wolfe conditions, which cannot hold across a kink.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from coopexp.numerics.arrays import Array

Function: TypeAlias = Callable[[Array], tuple[float, Array]]  # Infinite outside its domain.

TRIALS = 25


def minimise(f: Function, x: Array, H: Array, steps: int, tolerance: float) -> Array:
    """Descend from x until five steps gain less than `tolerance`.

    H estimates the inverse Hessian, and is updated in place for the next call.
    """
    value, gradient = f(x)
    values = [value]
    while np.isfinite(value) and len(values) <= steps:
        direction = -H @ gradient
        if not gradient @ direction < 0:
            break
        step, value, after = _line_search(f, x, value, gradient, direction)
        if not step:
            break
        s, y = step * direction, after - gradient
        if (curvature := s @ y) > 0:
            Hy = H @ y / curvature
            half = np.outer(s, (1 + y @ Hy) / (2 * curvature) * s - Hy)
            H += half + half.T
        x, gradient = x + s, after
        values.append(value)
        if len(values) > 5 and values[-6] - value < tolerance:
            break
    return x


def _line_search(
    f: Function, x: Array, value: float, gradient: Array, direction: Array
) -> tuple[float, float, Array]:
    slope, step, high = gradient @ direction, 1.0, np.inf
    best = (0.0, value, gradient)
    for _ in range(TRIALS):
        trial, after = f(x + step * direction)
        if not trial <= value + 1e-4 * step * slope:
            high = step
        else:
            best = (step, trial, after)
            if after @ direction >= 0.9 * slope:
                break
        low = best[0]
        step = 3 * step if high == np.inf else (low + high) / 2 if low else high / 3
    return best
