"""Whether a replay is plainly wrong, and why."""

from __future__ import annotations

import numpy as np

from coopexp.errors import Failed, Remedy, listing
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.simulation.replay.advice import EARLY, LEAST
from coopexp.simulation.replay.diagnosis import loss_remedy
from coopexp.simulation.replay.walk import Replay

LATE = 0.5  # The share of the log that is left out, as the start may be far off.
SUSPECT = 2.0  # Times the expected innovations, from which instability is looked for.
# Absurd ones are this many times the expected, and this many times the readings' own variation:
# a noise size that is too small explains the first, but not the second.
ABSURD, WORSE = 10.0, 5.0
FALLING = 0.97  # From one quarter of the log to the next. Chance moves absurd innovations less.


def _require_no_code(replay: Replay, expected: Array) -> None:
    """A value that looks like a code for no reading is one, if the estimators cannot follow it."""
    tally, codes = replay.innovations, replay.log.codes
    if not codes.named:
        return
    eighths = [tally.moments(k / 8, (k + 1) / 8).rms for k in range(8)]
    usual = np.fmax(np.fmin.reduce(eighths), expected)
    if (abs(tally.peak) > 2 * ABSURD * usual).any():
        worst = (abs(tally.peak) / usual).argmax()
        raise Failed(
            f"The innovations are absurd, up to {tally.peak[worst]:.3g} at "
            f"{replay.plant.sensors[worst]}. " + ". ".join(codes.named.values())
        )


def require_sense(replay: Replay, expected: Array) -> None:
    """Raise `Failed` if the estimates diverge, or predict the readings absurdly."""
    plant = replay.plant
    e = replay.innovations.moments(LATE)
    y = replay.readings.moments(LATE)
    expected = np.fmax(expected, plant.R.diagonal() ** 0.5)
    _require_no_code(replay, expected)
    # Where there are no readings, nothing shows that all is well.
    if not (e.rms <= SUSPECT * expected).all() and (cause := replay.source.instability()):
        raise Failed(f"The estimates diverge. {cause.reason}", remedies=cause.remedies)
    spread = np.sqrt(np.maximum(y.rms**2 - y.mean**2, 0))
    absurd = (e.size >= LEAST * LATE) & (e.rms > ABSURD * expected) & (e.rms > WORSE * spread)
    if not (which := np.flatnonzero(absurd)).size:
        return
    sizes = (f"{plant.sensors[k]} {e.rms[k]:.3g} for {expected[k]:.3g} expected" for k in which)
    found = f"The innovations are absurd: {listing(sizes, most=4)}."
    if replay.overtaxed:
        remedy = loss_remedy(replay.options)
        raise Failed(f"{found} More packets are lost than it is designed for.", remedies=[remedy])
    earlier, last = replay.innovations.moments(LATE, 0.75), replay.innovations.moments(0.75)
    if (last.rms < FALLING * earlier.rms)[which].all():
        tally, worst = replay.innovations, which[0]
        if tally.peak_index[worst] > EARLY * tally.rows:
            where = replay.log.table.place(tally.peak_row[worst])
            raise Failed(f"{found} They jump at {where}. If the log restarts there, split it.")
        if not replay.options.start_is("fit"):
            fit = Remedy(LOG.start("fit"))
            raise Failed(f"{found} They fall, so the start is far off.", remedies=[fit])
    if (abs(e.mean) > 0.9 * e.rms)[which].all():
        raise Failed(
            f"{found} They keep their sign, so the model's zero is not the log's. Give the values "
            f"at rest as {PLANT.operating_point}, and check the columns and their units."
        )
    raise Failed(
        f"{found} The model does not describe this log. Check the columns, their units, and the "
        f"unit of time."
    )
