"""Which column of a log is the time, and which belongs to each sensor, input and state."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from coopexp.errors import InputError, listing, suggestion
from coopexp.logs.hints import Hints
from coopexp.parameters import LOG
from coopexp.plants.plant import Plant
from coopexp.tables.cells import SECONDS, UNIT, is_stamp
from coopexp.tables.table import Table

# In the order of preference, as `folded` writes them.
TIMES = (
    *("time", "timestamp", "datetime", "t", "tout", "elapsedtime", "elapsed", "seconds", "secs"),
    *("epoch", "unixtime", "clock", "zeit", "uhrzeit", "zeitstempel", "temps", "heure", "tiempo"),
    *("hora", "millis", "minutes", "hours", "micros", "uptime"),
)
DATES = ("date", "datum", "fecha", "day")
OTHER_UNITS = {"pct", "percent", "degc", "degf", "celsius", "c", "k", "utc", *SECONDS}
WORDED = re.compile(r"(?<![a-z])time(stamp)?(?![a-z])", re.IGNORECASE)
BRACKETED = re.compile(r"(.+?)\s*[(\[{<]([^()\[\]]*(?:\([^()]*\))?)[)\]}>]")
GLUED = re.compile(r"(time|timestamp|elapsed|zeit)(..+)", re.IGNORECASE)  # As in TimeUS.
PARTING = re.compile(r"\s+in\s+|\s*[/,]\s*|[\s_]+|(?=[°%])")

Key = tuple[str, str]  # A kind and a name.
TIME: Key = ("time", "time")


def folded(text: str) -> str:
    """A name without its case, spaces and the punctuation that stands for spaces."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"(?<!\d)[\s_./-]+|[\s_./-]+(?!\d)", "", text.strip()).replace(" ", "_")


@functools.lru_cache(4096)
def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit.

    >>> split_unit("T1 (°C)"), split_unit("speed_m/s"), split_unit("T1_set")
    (('T1', '°C'), ('speed', 'm/s'), ('T1_set', ''))
    """
    text = unicodedata.normalize("NFKC", header).strip()[:200]
    if (match := BRACKETED.fullmatch(text)) and not match[2].isdigit():
        return match[1].rstrip("_/, "), match[2].strip()
    for gap in PARTING.finditer(text, 1):
        if (unit := text[gap.end() :]).lower() in OTHER_UNITS or UNIT.fullmatch(unit):
            return text[: gap.start()], unit
    if (match := GLUED.fullmatch(text)) and match[2].lower() in SECONDS:
        return match[1], match[2]
    return text, ""


@dataclass(frozen=True)
class Columns:
    """Positions in the log. A sensor or input that it lacks has None; `states` has those it has."""

    time: int | None
    date: int | None
    inputs: list[int | None]
    sensors: list[int | None]
    states: dict[int, int]


class Wanted:
    """The names to look for, with the user's word on some of them."""

    def __init__(self, plant: Plant, hints: Hints) -> None:
        self.plant = plant
        kinds = {"sensor": plant.sensors, "input": plant.inputs, "state": plant.states}
        self.keys = [(kind, name) for kind, names in kinds.items() for name in names]
        # A name that a sensor and a state share means the sensor.
        known = {f"{kind}:{name}": (kind, name) for kind, name in self.keys}
        known |= {name: (kind, name) for kind, name in reversed(self.keys)} | {"time": TIME}
        self.given: dict[Key, str] = {}
        for name, header in hints.columns.items():
            if str(name) not in known:
                choices = ["time", *(name for _, name in self.keys)]
                raise InputError(
                    f"{LOG.columns.at(name)(header)}: the design has no sensor, input or state "
                    f"called '{name}'. {suggestion(str(name), choices)}"
                )
            self.given[known[str(name)]] = "" if header is None else str(header).strip()
        words = [*TIMES, *DATES, *self.given.values(), *(name for _, name in self.keys)]
        self.words = set(map(folded, words)) - {""}
        self.words -= {word for word in self.given.values() if word.isdigit()}

    def known(self, cells: Sequence[Any]) -> list[int]:
        """The positions of the cells that name something wanted."""
        texts = ((k, cell) for k, cell in enumerate(cells) if isinstance(cell, str))
        return [
            k
            for k, text in texts
            if folded(text) in self.words or folded(split_unit(text)[0]) in self.words
        ]

    def columns(self, table: Table) -> Columns:
        """Match names exactly, then whatever their case, then whatever their unit."""
        views = _views(table.headers)
        found = {key: self._named(key, text, table, views) for key, text in self.given.items()}
        taken = set(found.values())
        for tier, view in enumerate(views):
            claims: dict[int, Key] = {}
            for key in (key for key in self.keys if key not in found):
                spelt = (folded(name) if tier else name for name in self._spellings(key))
                free = [k for name in spelt for k in view.get(name, ()) if k not in taken]
                if len(free) > 1 or (free and free[0] in claims):
                    if key[0] == "state":
                        continue
                    raise self._unclear(key, free, table, claims.get(free[0]))
                if free:
                    found[key], claims[free[0]] = free[0], key
            taken |= claims.keys()
            if not tier and TIME not in found and not self._has_time(table, views):
                taken |= set(view.get("t", ()))  # It is not the sensor T.
        self._require_all(found, table)
        used = set(found.values())
        time, date = (self._clock(words, table, views, used) for words in (TIMES, DATES))
        if TIME in found:
            time = found[TIME]
        elif time is None:
            stamps = (k for k, cell in enumerate(table.first) if k not in used and is_stamp(cell))
            worded = (k for k, h in enumerate(table.headers) if k not in used and WORDED.search(h))
            time = next((k for k in chain(stamps, worded) if k != date), date)
        plant = self.plant
        states = {i: found.get(("state", name)) for i, name in enumerate(plant.states)}
        return Columns(
            time,
            None if time in (None, date) else date,
            [found["input", name] for name in plant.inputs],
            [found["sensor", name] for name in plant.sensors],
            {i: k for i, k in states.items() if k is not None},
        )

    def _has_time(self, table: Table, views: list[Any]) -> bool:
        """Whether a column other than t is the time."""
        named = self._clock([word for word in TIMES if word != "t"], table, views, ()) is not None
        stamps = zip(table.headers, table.first, strict=False)
        return named or any(header != "t" and is_stamp(cell) for header, cell in stamps)

    def _spellings(self, key: Key) -> Iterator[str]:
        kind, name = key
        yield name
        if kind == "state":
            yield from (f"{name}_true", f"true_{name}")

    def _named(self, key: Key, text: str, table: Table, views: list[Any]) -> int | None:
        if not text:
            return None
        for tier, view in enumerate(views):
            if found := view.get(folded(text) if tier else text):
                if len(found) > 1:
                    raise self._unclear(key, found, table)
                return int(found[0])
        if text.isdecimal() and 0 < int(text) <= len(table.headers):
            return int(text) - 1
        raise InputError(
            f"{LOG.columns.at(key[1])(text)}: {table.name} has no such column. "
            f"{suggestion(text, table.headers)}"
        )

    def _clock(self, words: Sequence[str], table: Table, views: list[Any], used: Any) -> int | None:
        for word in words:
            for k in (k for view in views[1:] for k in view.get(word, ()) if k not in used):
                unit = split_unit(table.headers[k])[1].lower().partition(" ")[0]
                if word != "t" or not unit or unit in SECONDS:  # T (°C) is no time.
                    return int(k)
        return None

    def _unclear(self, key: Key, found: list[int], table: Table, rival: Any = None) -> InputError:
        columns = listing(f"{k + 1} ('{table.headers[k]}')" for k in found)
        fault = f"columns {columns} could each be the {key[0]} {key[1]}"
        if rival and len(found) == 1:
            fault = f"column {columns} could be the {' '.join(key)} or the {' '.join(rival)}"
        return InputError(
            f"In {table.name}, {fault}. Choose by header or position, as in "
            f"{LOG.columns.at(key[1])(str(found[0] + 1))}."
        )

    def _require_all(self, found: dict[Key, int | None], table: Table) -> None:
        if lacking := [key for key in self.keys if key[0] != "state" and key not in found]:
            column = LOG.columns.at(lacking[0][1])
            headers = (f"'{header:.40}'" for header in table.headers)
            raise InputError(
                f"{table.name} has no column for the {listing(map(' '.join, lacking))}. Its "
                f"columns are {listing(headers, most=20)}. Name one by header or position, as in "
                f"{column('HEADER')}, or go without: {column(None)}"
            )


def _views(headers: list[str]) -> list[dict[str, list[int]]]:
    """The positions of the headers: as written, folded, and folded without their units."""
    views: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for k, header in enumerate(headers):
        forms = header, folded(header), folded(split_unit(header)[0])
        for view, form in zip(views, forms, strict=True):
            view[form].append(k)
    return views
