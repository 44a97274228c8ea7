"""In plain words: what a stored design is made for, and what its certificate then promises."""

from __future__ import annotations

from coopexp.plants.files.stored import read_schedule
from coopexp.storage.channel import stored_channel
from coopexp.storage.folder import RunFolder

IN_THE_MEAN = (
    "The bounds hold for expected squares, if losses are independent. They promise nothing for one "
    "run, or for bursts."
)
ON_TIME = "The bounds hold for every run in which all packets and readings come on time."


def conditions(folder: RunFolder) -> tuple[str, str]:
    """The channel and the sensors' schedule, and the promise. Both are empty if all is perfect."""
    channel, (names, schedule) = stored_channel(folder), read_schedule(folder.path)
    words = [channel.words(folder.summary.period), schedule.words(names) if schedule else ""]
    random = channel.loss or (schedule and schedule.dropout.any())
    given = "; ".join(filter(None, words))
    return given, IN_THE_MEAN if random else ON_TIME * bool(given)
