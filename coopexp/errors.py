"""The answers other than a design, and the words to give them."""

from __future__ import annotations

import difflib
import math
import numbers
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from coopexp.parameters import Name, Setting

DONE, BAD_INPUT, NO_DESIGN, INTERRUPTED = 0, 2, 3, 130  # Exit statuses.


class Remedy:
    """Settings that get past an obstacle together, and their `effect`: a clause after "which"."""

    def __init__(self, *settings: Setting, effect: str = "") -> None:
        self.settings, self.effect = settings, effect

    def __str__(self) -> str:
        return " ".join(map(str, self.settings)) + f", which {self.effect}" * bool(self.effect)


class Obstacle(Exception):
    """Why there is no result: the `reason`, and the `remedies` that a program can act on."""

    def __init__(self, *args: object, remedies: Iterable[Remedy] = ()) -> None:
        super().__init__(*args)
        self.reason, self.remedies = super().__str__(), list(remedies)

    def __str__(self) -> str:
        advice = "; or ".join(map(str, self.remedies))
        return f"{self.reason} Try {advice}." if advice else self.reason


class InputError(Obstacle, ValueError):
    """Bad input. The message names what is wrong and says what to do."""


class NoDesign(Obstacle):
    """The input is well formed, but no certified design came of it."""

    status = "failed"


class Infeasible(NoDesign):
    """The method has no solution for this problem."""

    status = "infeasible"


class Failed(NoDesign):
    """A solution may exist, but none was found that passes the certificate check."""


def raised_here(error: BaseException) -> bool:
    """Whether it arose in this package's own code, and not within a library."""
    frames = traceback.extract_tb(error.__traceback__)
    return bool(frames) and Path(frames[-1].filename).is_relative_to(Path(__file__).parent)


def is_bug(error: BaseException) -> bool:
    """Whether it is a mistake in this package, which a guard around a library must let pass."""
    kinds = TypeError, AttributeError, NameError, LookupError, AssertionError
    return isinstance(error, kinds) and raised_here(error)


def listing(items: Iterable[object], total: int | None = None, most: int = 8) -> str:
    """Join the first few items, and count the rest.

    >>> listing(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    shown = [str(item) for item in (items if total is None else islice(items, most))]
    rest = (len(shown) if total is None else total) - most
    return ", ".join(shown[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def suggestion(word: str, choices: Sequence[str]) -> str:
    """A sentence that offers the nearest valid choice, or else lists the choices."""
    near = difflib.get_close_matches(word, choices[:5000], n=1, cutoff=0.75)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {listing(choices, most=12)}."


def is_number(value: object) -> bool:
    """Whether `value` is a finite real number. Booleans are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def require_probability(name: object, value: object, event: str) -> None:
    """Refuse what is not the probability of an event that may fail to happen."""
    if not (is_number(value) and 0 <= value < 1):  # type: ignore[operator]
        raise InputError(
            f"{name} is the probability that {event}, from 0 to under 1, such as 0.1 for 10%; "
            f"not {value!r}."
        )


def require_positive(key: Name, value: Any, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    if not is_number(value) or value < 0 or (value == 0 and not or_zero):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{key} must be {kind}, not {value!r}.")


def require_count(key: Name, value: Any, least: int = 1, most: int | None = None) -> None:
    """Refuse anything but a whole number in the given range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{key} must be a whole number {span}, not {value!r}.")


class Faults(list[str]):
    """Faults that do not depend on each other, gathered so that one run shows them all."""

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Note the block's `InputError`, and go on after it."""
        try:
            yield
        except InputError as error:
            self.append(str(error))

    def check(self) -> None:
        """Raise those noted so far."""
        if len(self) > 1:
            raise InputError("\n- ".join([f"There are {len(self)} things to settle.", *self]))
        if self:
            raise InputError(self[0])
