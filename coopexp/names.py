"""How people refer to states, sensors and estimators."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from coopexp.errors import InputError, listing, suggestion
from coopexp.numerics.arrays import Array
from coopexp.parameters import Name


def named(given: Iterable[object] | None, count: int, prefix: str, kind: str) -> tuple[str, ...]:
    """`count` distinct names: those given, or else the prefix with a number from 1."""
    if given is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(str(name) for name in given)
    if len(names) != count:
        raise InputError(f"There are {count} {kind}s but {len(names)} {kind} names. Give one each.")
    if len(set(names)) < count:
        twice = [name for name, times in Counter(names).items() if times > 1]
        raise InputError(f"These {kind} names occur twice: {listing(twice)}. Make them distinct.")
    return names


class Lookup:
    """Finds positions from names and, unless `by_index` is off, from 0-based integers.

    >>> Lookup(["p", "v"], "state").all(["v", 0], "key").tolist()
    [1, 0]
    """

    def __init__(self, names: Sequence[str], kind: str, *, by_index: bool = True) -> None:
        self.names, self.kind, self.by_index = names, kind, by_index
        self.position = {name: i for i, name in enumerate(names)}

    def one(self, item: object, key: Name) -> int:
        """The position of one item. `key` is the setting to blame for an unknown one."""
        if self.by_index and isinstance(item, numbers.Integral) and not isinstance(item, bool):
            index = int(item)
            if self.position.get(str(index), index) != index:
                raise InputError(
                    f"{key}: {index} could be an index or the {self.kind} named '{index}'. "
                    f"Give the name, in quotes."
                )
            if not 0 <= index < len(self.names):
                raise InputError(
                    f"{key}: there is no {self.kind} {index}. "
                    f"Indices run from 0 to {len(self.names) - 1}."
                )
            return index
        if str(item) not in self.position:
            hint = suggestion(str(item), self.names)
            raise InputError(f"{key}: there is no {self.kind} named '{item}'. {hint}")
        return self.position[str(item)]

    def all(self, items: object, key: Name) -> Array:
        """The positions of a list of items, or of a single one."""
        many = isinstance(items, Iterable) and not isinstance(items, str)
        return np.array([self.one(item, key) for item in (items if many else [items])], dtype=int)  # type: ignore[attr-defined]
