"""Whether a table's numbers have decimal points or decimal commas."""

from __future__ import annotations

import re
from collections.abc import Mapping

from coopexp.errors import InputError
from coopexp.plants.files.text import number

MARKS = {"point": ".", "comma": ","}
ADVICE = "Say which mark the decimals have: plant.decimal=point or plant.decimal=comma."
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}


def value(text: str, mark: str) -> complex | None:
    """The number in a cell, given the decimal mark.

    >>> value("1.234,5", ","), value("1,234.5", "."), value("1.5", ",")
    (1234.5, 1234.5, None)
    """
    if GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    return None if ("," if mark == "." else ".") in text else number(text.replace(",", "."))


def decimal_mark(cells: Mapping[str, str], usual: str) -> str:
    """The mark that the cells show, each given with its place.

    1,234 shows nothing by itself: it is taken for a fraction only if its mark is the `usual` one
    for this kind of file, or the one that the other cells show.
    """
    shown: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for text in cells:
        if EITHER.fullmatch(text):
            doubtful.setdefault(text[-4], text)
            continue
        for mark in {".", ","} - shown.keys():
            other = "," if mark == "." else "."
            if mark in text and value(text, mark) is not None and value(text, other) is None:
                shown[mark] = text
    if len(shown) == 2:
        point, comma = shown["."], shown[","]
        raise InputError(
            f"{cells[comma]} has {comma}, but {cells[point]} has {point}. "
            f"Use one decimal mark throughout."
        )
    mark = next(iter(shown), usual)
    for text in (text for its_mark, text in doubtful.items() if its_mark != mark):
        raise InputError(
            f"{cells[text]} has {text}, which could be {text.replace(',', '.')} "
            f"or {text[:-4]}{text[-3:]}. {ADVICE}"
        )
    return mark
