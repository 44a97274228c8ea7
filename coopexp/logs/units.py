"""How much of the model's time is in one unit of the log's."""

from __future__ import annotations

from coopexp.logs.clock import DRIFT
from coopexp.logs.samples import Log
from coopexp.logs.stamps import DAY
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import TIME_UNITS, Plant


def time_scale(log: Log, plant: Plant, start: float, usual: float) -> float:
    """The factor for a log that begins at `start`, with rows that are `usual` apart."""
    period, times, own = plant.period, log.times, TIME_UNITS.get(plant.time_unit or "")
    if times is None:
        return period or 1.0
    if log.hints.time_scale:
        return log.hints.time_scale

    def fits(scale: float) -> bool:
        return bool(period and not plant.per_step and abs(usual * scale / period - 1) < 0.5)

    if times.stamped:
        # A period of 1 for 20240314, 20240315 shows a model in days.
        by_ticks = not own and times.tick > 1 and fits(1 / times.tick)
        return 1 / (times.tick if by_ticks else own or 1)
    if plant.per_step and not own:
        return 1.0
    seconds_of_period = None if plant.per_step else period and period * (own or 1)
    stated, seconds = times.unit or ("", None)
    word, seconds = (stated, seconds) if seconds else _evident(start, usual, seconds_of_period)
    ask = f"State it with {PLANT.time_unit}, or give the factor with {LOG.time_scale}."
    if seconds is None:
        if stated:
            log.note(
                f"The log's unit of time, '{stated:.30}', is not known, so it is taken to be the "
                f"model's. If it is not, give the factor with {LOG.time_scale}."
            )
        return 1.0
    if own:
        if seconds != own:
            log.note(f"The log's time is converted from {word} to {plant.time_unit}.")
        return seconds / own
    # A period that fits the numbers as they stand shows a model in the log's own unit.
    if seconds != 1 and fits(1):
        if stated:
            log.note(f"The log's time is in {word}, and by its period so is the model's. {ask}")
        return 1.0
    if seconds != 1:
        other = f" If both have the same unit, give {LOG.time_scale(1)}." * (not period)
        log.note(f"The log's time is read as {word}, and the model's as seconds.{other}")
    return seconds


def _evident(start: float, usual: float, period: float | None) -> tuple[str, float | None]:
    """The unit of numbers that can only be dates: since 1970, or a spreadsheet's since 1900."""
    for word, unit in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if 1e9 < start * unit < 4e9:
            return word, unit
    seconds = usual * DAY
    # As seconds, 1/86400 of a whole number is no logger's interval.
    whole = abs(seconds - round(seconds)) < 1e-3 and abs(1e4 * usual - round(1e4 * usual)) > 1e-3
    fits = abs(seconds / period - 1) < DRIFT if period else whole and 0.5 < seconds < 3601
    return ("days", DAY) if 36500 < start < 73000 and fits else ("", None)
