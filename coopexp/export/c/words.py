"""Users' names and the design's numbers, made safe for C. Everything comes out as ASCII."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from coopexp.numerics.arrays import Array

LONGEST = 200  # Characters of a name in a comment or a string; C99 limits the length of a line.


def word(name: str, most: int = 24) -> str:
    """A piece of an identifier. It always follows a prefix, so it is never a keyword.

    >>> word("Δp (Düse 2)")
    'delta_p_duse_2'
    """

    def spelled(letter: str) -> str:
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(letter, ""))
        return f"_{greek[1].lower()}_" if greek else "" if unicodedata.combining(letter) else letter

    text = "".join(map(spelled, unicodedata.normalize("NFKD", name).casefold()))
    return "_".join(re.findall("[a-z0-9]+", text))[:most].rstrip("_") or "unnamed"


class Namespace:
    """Hands out each identifier once."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = dict.fromkeys(reserved, 1)

    def claim(self, wanted: Sequence[str]) -> list[str]:
        """Those that are free as they are, and the others with a number.

        >>> Namespace(["b"]).claim(["a", "a", "a_2", "b"])
        ['a', 'a_3', 'a_2', 'b_2']
        """
        names, clashes = list(wanted), []
        for i, name in enumerate(wanted):
            if name in self.taken:
                clashes.append(i)
            self.taken.setdefault(name, 1)
        for i in clashes:
            while names[i] in self.taken:
                self.taken[wanted[i]] += 1
                names[i] = f"{wanted[i]}_{self.taken[wanted[i]]}"
            self.taken[names[i]] = 1
        return names


def quoted(name: str) -> str:
    r"""A name for a comment: as in JSON, with no pair that ends a comment or starts a trigraph.

    >>> print(quoted("θ */ ??/"))
    "\u03b8 *\/ ?\?/"
    """
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", json.dumps(_cut(name)))


def string(name: str) -> str:
    r"""A string literal with the name in UTF-8.

    >>> print(string('5 °C?'))
    "5 \302\260C\077"
    """
    data = _cut(name).encode(errors="replace")
    plain = (chr(b) if 32 <= b < 127 and b not in b'"?\\' else f"\\{b:03o}" for b in data)
    return f'"{"".join(plain)}"'


def literals(values: Array, real: str) -> list[str]:
    """The shortest constants that give these numbers as the type `real`.

    >>> literals(np.array([0.1, 2, -0.0, 1e-60]), "float")
    ['0.1f', '2.0f', '0', '0']
    """
    if real == "double":
        return [repr(x) if x else "0" for x in values.tolist()]
    return [f"{x!s}f" if x else "0" for x in values.astype(np.float32)]


def _cut(name: str) -> str:
    return name if len(name) <= LONGEST else name[:LONGEST] + "..."
