"""Dates as the numbers of their days, in whichever order their parts stand."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable

import numpy as np

from coopexp.tables.cells import MONTHS

NUMERIC = re.compile(r"(\d{1,4})([-/.:]) ?(\d\d?)\2 ?(\d{1,4})")
# Where the year, the month and the day stand.
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
ENOUGH = 400  # Dates, to see their order.


def day_of(date: str, order: Callable[[], str]) -> float:
    """The day's number: −1 for no date, and NaN for a wrong one. `order` is asked if need be."""
    if not date:
        return -1
    if match := re.fullmatch(r"(\d{1,6}) days?", date):
        return int(match[1])
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})-(\d\d)", date):
        year, month, day, *_ = *filter(None, match.groups()), 1
        return _ordinal(int(year), int(month), int(day))
    if match := NUMERIC.fullmatch(date):
        return _in_order(match, "year-first" if len(match[1]) == 4 else order())
    words, figures = re.findall(r"[a-z]{3,}", date.lower()), re.findall(r"\d{1,4}", date)
    months = [MONTHS.index(word[:3]) + 1 for word in words if word[:3] in MONTHS]
    if len(months) != 1 or len(figures) != 2:
        return np.nan
    year, day = figures if len(figures[0]) == 4 else figures[::-1]
    return _ordinal(int(year), months[0], int(day))


def possible_orders(dates: Iterable[str], *, daily: bool) -> list[str]:
    """The orders in which a log's dates can be read. `daily` says that no date has two rows.

    24-03-14 and 24-03-15 are a day or a year apart. The shorter reading is taken, unless the
    dates alone make the time, and could rise with the year last, as is usual.
    """
    matches = []
    for match in (m for date in dates if (m := NUMERIC.fullmatch(date)) and len(m[1]) < 4):
        matches.append(match)
        settled = match[2] == "." or max(int(match[1]), int(match[3])) > 12
        if (settled and len(match[4]) == 4) or len(matches) == ENOUGH:
            break
    days = {order: np.array([_in_order(m, order) for m in matches]) for order in ORDERS}
    steps = {order: np.diff(d) for order, d in days.items() if not np.isnan(d).any()}
    if "day-first" in steps and matches[0][2] == ".":
        steps.pop("month-first", None)
    own = steps.pop("year-first", None)
    if own is None or any(abs(other).sum() <= 1.1 * abs(own).sum() for other in steps.values()):
        return list(steps) or ["day-first"]
    return [order for order in steps if daily and (steps[order] > 0).all()] + ["year-first"]


def _in_order(match: re.Match[str], order: str) -> float:
    parts = [int(part) for part in match.group(1, 3, 4)]
    return _ordinal(*(parts[k] for k in ORDERS[order]))


def _ordinal(year: int, month: int, day: int) -> float:
    year += 0 if year >= 100 else 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return np.nan
