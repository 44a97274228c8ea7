"""In plain words: what a stored design is made for, and what its certificate then promises."""

from __future__ import annotations

import numpy as np

from coopexp.plants.files.stored import read_schedule
from coopexp.storage.channel import stored_channel
from coopexp.storage.feedback import stored_limits
from coopexp.storage.folder import RunFolder

IN_THE_MEAN = (
    "The bounds hold for expected squares, if losses are independent. They promise nothing for one "
    "run, or for bursts."
)
ON_TIME = "The bounds hold for every run in which all packets and readings come on time."
CLOSED = "The closed loop is stable, and the control level bounds its gain from the noise to z."
UNCLIPPED = "That holds only while no command reaches a limit."
WHEN_LOST = (
    "An actuator adds the last part that it got from that sender to its own, and an estimator "
    "takes the last command that it was told."
)


def conditions(folder: RunFolder) -> tuple[str, str]:
    """The channel and the sensors' schedule, and the promise. Both are empty if all is perfect."""
    channel, (names, schedule) = stored_channel(folder), read_schedule(folder.path)
    words = [channel.words(folder.summary.period), schedule.words(names) if schedule else ""]
    random = channel.loss or (schedule and schedule.dropout.any())
    given = "; ".join(filter(None, words))
    return given, IN_THE_MEAN if random else ON_TIME * bool(given)


def of_controller(folder: RunFolder) -> tuple[str, str]:
    """The closed loop's promise, and what a lost packet does. Empty where they do not apply."""
    if not folder.summary.feedback:
        return "", ""
    limited = bool(np.isfinite(stored_limits(folder)).any())
    return " ".join([CLOSED, *[UNCLIPPED] * limited]), WHEN_LOST * bool(stored_channel(folder).loss)
