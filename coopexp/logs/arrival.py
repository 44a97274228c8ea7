"""Rows that were written as their data arrived: one for each message, or late and in a burst."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopexp.logs.clock import DRIFT
from coopexp.logs.samples import Samples
from coopexp.numerics.arrays import Array

HORIZON = 1000  # The most rows that a stall and its burst may take.
SHORT, LONG = 0.75, 1.25  # Intervals of a burst and of a stall, in periods.
LULL = 4  # The most rows between two short intervals of one burst.


def merged(samples: Samples, slack: float) -> tuple[Samples, Array]:
    """One row for the messages of one time, and the numbers of the rows that went into others.

    Rows of the very same time may repeat a value. Those up to `slack` apart share no column.
    """
    gone = [samples.rows[:0]]
    for limit in dict.fromkeys([0, slack]):
        h = np.diff(samples.time)
        if not (close := (h >= 0) & (h <= limit)).any():
            continue
        starts = np.flatnonzero(np.r_[True, ~close])
        values = np.hstack([samples.u, samples.y])
        if limit:
            clash = np.add.reduceat(~np.isnan(values), starts, dtype=int) > 1
        else:
            clash = np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)
        apart = np.repeat(clash.any(axis=1), np.diff(starts, append=len(samples)))
        starts = np.flatnonzero(first := np.r_[True, ~close] | apart)
        gone.append(samples.rows[~first])
        u, y, x = (np.fmax.reduceat(M, starts) for M in (samples.u, samples.y, samples.x))
        samples = replace(samples[starts], u=u, y=y, x=x)
    return samples, np.concatenate(gone)


def caught_up(t: Array, *, first: bool, last: bool) -> tuple[Array, list[tuple[int, int]]]:
    """Times in periods, with even steps across each stall that a burst makes up for.

    Also the spans of the rows that were late. `first` and `last` say whether the log begins and
    ends with these rows.
    """
    h = np.diff(t)
    if not (short := np.flatnonzero((h >= 0) & (h < SHORT))).size:
        return t, []
    regular = h[(h > SHORT) & (h < LONG)]
    step = regular.mean() if len(regular) > LULL and abs(regular.mean() - 1) < DRIFT else 1.0
    t, lag, spans = t.copy(), t - step * np.arange(len(t)), []
    breaks = np.diff(short) > LULL
    breaks |= np.diff(np.cumsum(h > 2 * LONG)[short]) > 0  # A new stall ends a burst.
    starts, ends = short[np.r_[True, breaks]], short[np.r_[breaks, True]] + 1
    # One late row is jitter, which the clock allows for.
    bursts = (lag[starts] - lag[ends] > LONG) & (last | (ends < len(t) - LULL))
    done = len(t)
    for start, end in zip(starts[bursts][::-1], ends[bursts][::-1], strict=True):
        begin = _stall(lag, h, start, end) if end <= done else None
        if begin is None and first and start == 0 and end == done:
            begin = -1  # A log that comes in batches begins with one.
        if begin is None or (h[max(begin, 0) : end] < 0).any():
            continue
        if end == len(t) - 1:  # The log may end before the burst does.
            end += 1
            t[begin + 1 :] = t[begin] + step * np.arange(1, end - begin)
        elif begin < 0 or lag[begin] < lag[end] - 0.5:  # Some rows were lost as well.
            t[begin + 1 : end] = t[end] - step * np.arange(end - begin - 1, 0, -1)
        else:
            t[begin : end + 1] = np.linspace(t[begin], t[end], end - begin + 1)
        spans.append((begin + 1, end))
        done = begin
    # A stall is an upset in an even log. Where the rest is uneven too, it is none.
    rest = np.arange(len(h)) < (len(h) if last or not spans else spans[0][1])
    for start, end in spans:
        rest[max(start - 1, 0) : end] = False
    even = abs(h - np.maximum(np.rint(h), 1))[rest] < 1 - SHORT
    batches = len(even) <= LULL
    return t, spans[::-1] if batches or even.sum() > max(len(even) / 2, 2 * len(spans)) else []


def _stall(lag: Array, h: Array, start: int, end: int) -> int | None:
    """The last row before the burst that is as punctual as the one at its end."""
    back = np.arange(start, max(end - HORIZON, -1), -1)
    late = lag[back] - lag[end]
    punctual = late < np.minimum(0.5 + DRIFT * (end - back), (lag[start] - lag[end]) / 2)
    if not punctual.any():
        return None
    begin = int(back[punctual.argmax()])
    while begin > back[-1] and h[begin - 1] > LONG and lag[begin] - lag[end] > 0.5:
        begin -= 1
    return begin
