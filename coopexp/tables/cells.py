"""What one cell holds: a number, a name, a unit, a time, or nothing."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

NO_NUMBER = (
    r"[-+]?nan(\(\w*\))?|[-+]?1[.,]#([qs]nan|ind)0*|#?n[./]?a\.?|[<(](na|null|nil)>?\)?|\\n|null"
    r"|none|missing|[-—?.]+|#[a-z/0]+[!?]"
)
MISSING = re.compile(rf"|{NO_NUMBER}|nat|nil|undefined|unknown|unavailable", re.IGNORECASE)
# Also what stands for a missing number, so that a row of those is never skipped as a header.
MEANT_AS_NUMBER = re.compile(
    rf"[-+(\['=$€\s]*[.,]?\d|=|([-+]?inf(inity)?|true|false|{NO_NUMBER})$", re.IGNORECASE
)
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
LIKE_A_STAMP = re.compile(
    rf"(^|[\sT_])\d+:\d\d|^\d+([-/.])\d\d?\2\d+($|[\sT_-]\d)|^\d{{8}}[\sT_-]\d{{4}}|^\d{{4}}-\d\d$"
    rf"|(?i:({'|'.join(MONTHS)})\w*\W+\d\d)"
)
SECONDS = {
    word: seconds
    for seconds, words in {
        1e-9: "ns nsec nsecs nanos nanosecond nanoseconds",
        1e-6: "us μs usec usecs μsec micros microsecond microseconds mikrosekunden",
        1e-3: "ms msec msecs millis millisec millisecs millisecond milliseconds millisekunden",
        1.0: "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos secondi",
        60.0: "min mins minute minutes minuten minutos minuti",
        3600.0: "h hr hrs hour hours std stunde stunden heures horas ore uur",
        86400.0: "d day days tag tage jours días dias giorni dagen",
        604800.0: "wk week weeks wochen",
    }.items()
    for word in words.split()
}
UNIT_TITLE = re.compile(r"units?$", re.IGNORECASE)
SYMBOL = (
    r"(?:[kMGcmµμun]?(?:m|s|g|A|V|W|J|N|K|Pa|Hz|Nm|Wh|VA|var|mol|rad|bar|[lL]|Ω|[Oo]hm)|sec|min|h"
    r"|deg ?[CF]?|°[CF]?|[CF]|rpm|p\.?u\.?|ppm|psi|ft|%)(?:\^?-?\d|[²³])?"
)
# In brackets, anything but a number. Otherwise symbols, of which a lone m2 is rather a name.
UNIT = re.compile(
    rf"[\[(](?![-+]?[.,]?\d[^/]*$).*[\])]|\[1\]|1/\(?[^\W\d].*"
    rf"|(?![^\W\d]+\d$){SYMBOL}(?:[ ./*·]\(?{SYMBOL}\)?)*"
)


class Percent(float):
    """A fraction that a sheet shows as a percentage."""


def number(text: str, mark: str | None = None) -> complex | None:
    """The value of a number as Python, MATLAB, Julia or Fortran write it, if it is one.

    With a decimal `mark`, its thousands may be parted.

    >>> number("1.5D+02"), number("-4.5 + 0.0im"), number("1.234,5", ","), number("1.5", ",")
    (150.0, (-4.5+0j), 1234.5, None)
    """
    if mark:
        text = re.sub(rf"[^-+\d{mark}]", "", text) if GROUPED[mark].fullmatch(text) else text
        foreign = "_" in text or ("," if mark == "." else ".") in text
        return None if foreign else number(text.replace(",", "."))
    try:
        return float(text)
    except ValueError:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.strip())
    text = re.sub(r"(?<=[\d.])(im|i)(?=\)?$)", "j", re.sub(r"\s*([-+])\s*", r"\1", text))
    try:
        # Python would take a bare j for a number, and (5) may be an accountant's −5.
        return complex(text) if re.search(r"[\d.]j", text) else float(text)
    except ValueError:
        return None


def trimmed(cells: Iterable[Any]) -> list[Any]:
    """The cells without spaces around them, up to the last that is not empty."""
    row = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    while row and row[-1] == "":
        row.pop()
    return row


def is_name(cell: Any) -> bool:
    """Whether a cell is text that does not begin like a number."""
    return isinstance(cell, str) and cell != "" and not MEANT_AS_NUMBER.match(cell)


def is_stamp(cell: Any) -> bool:
    """Whether a cell is meant as a date or a clock time."""
    if isinstance(cell, str):
        return len(cell) < 60 and bool(LIKE_A_STAMP.search(cell.strip()))
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta)


def is_units(cells: Sequence[Any]) -> bool:
    """Whether a row holds units: no numbers, and at least half of it looks like units.

    >>> is_units(["m", "1/s", "-"]), is_units(["angle", "speed"]), is_units(["m", "2"])
    (True, False, False)
    """
    given = [cell for cell in cells if cell not in ("", "-") and not UNIT_TITLE.match(str(cell))]
    units = [isinstance(cell, str) and len(cell) < 40 and _is_unit(cell) for cell in given]
    no_numbers = all(unit or is_name(cell) for unit, cell in zip(units, given, strict=True))
    return no_numbers and 0 < len(given) <= 2 * sum(units)


def _is_unit(text: str) -> bool:
    return bool(UNIT.fullmatch(text)) or (len(text) > 3 and text.lower() in SECONDS)
