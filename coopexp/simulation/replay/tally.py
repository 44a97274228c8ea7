"""Sums over a log of any length, in bounded memory."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coopexp.numerics.arrays import Array

BINS, POINTS = 64, 2048


class Moments(NamedTuple):
    """For each channel. `correlation` is that of each value with the one before it."""

    size: Array
    mean: Array
    rms: Array
    correlation: Array


class Tally:
    """Sums of channels with missing values, by bins of rows that widen as the log goes on."""

    def __init__(self, channels: int) -> None:
        self.sums = np.zeros((4, BINS, channels))  # Of 1, e, e², and (e − the e before)².
        self.rows, self.width = 0, 1
        self.last = np.full(channels, np.nan)
        self.peak = np.zeros(channels)
        self.peak_row, self.peak_index = np.zeros((2, channels), int)

    def add(self, values: Array, rows: Array) -> None:
        """Take in more rows, which have these numbers in the log."""
        while self.rows + len(values) > BINS * self.width:
            merged = self.sums[:, ::2] + self.sums[:, 1::2]
            self.sums, self.width = np.hstack([merged, np.zeros_like(merged)]), 2 * self.width
        if values.shape[1]:
            e = np.ascontiguousarray(values.T)
            edges = [0, *range(-self.rows % self.width or self.width, len(rows), self.width)]
            with np.errstate(all="ignore"):
                self._peaks(e, rows)
                self._sum(e, edges)
        self.rows += len(values)

    def _peaks(self, e: Array, rows: Array) -> None:
        """Note the largest value of each channel so far."""
        top = np.fmax(np.fmax.reduce(e, axis=1), -np.fmin.reduce(e, axis=1))
        for k in np.flatnonzero(top > abs(self.peak)):
            at = (abs(e[k]) == top[k]).argmax()
            self.peak[k], self.peak_row[k], self.peak_index[k] = e[k, at], rows[at], self.rows + at

    def _sum(self, e: Array, edges: list[int]) -> None:
        """Add the values from each edge on to the next bin."""
        missing, held = np.isnan(e), e
        if partial := missing.any():  # A change is taken from the latest value that there is.
            latest = np.where(missing, 0, np.arange(1, e.shape[1] + 1))
            chain = np.hstack([self.last[:, None], e])
            held = np.take_along_axis(chain, np.maximum.accumulate(latest, axis=1), axis=1)
            e = np.where(missing, 0, e)
        changes = np.empty(e.shape)
        changes[:, 0] = held[:, 0] - self.last
        np.subtract(held[:, 1:], held[:, :-1], out=changes[:, 1:])
        if np.isnan(self.last).any():
            changes[np.isnan(changes)] = 0
        self.last = held[:, -1].copy()
        for place, (a, b) in enumerate(pairwise([*edges, e.shape[1]]), self.rows // self.width):
            count, total, squares, changed = self.sums[:, place]
            count += b - a - (missing[:, a:b].sum(axis=1) if partial else 0)
            total += e[:, a:b].sum(axis=1)
            squares += np.vecdot(e[:, a:b], e[:, a:b])
            changed += np.vecdot(changes[:, a:b], changes[:, a:b])

    def moments(self, start: float = 0.0, stop: float = 1.0) -> Moments:
        """Over this share of the log. They are NaN for a channel with no values."""
        used = -(-self.rows // self.width)
        count, total, squares, changes = self.sums[:, int(start * used) : int(stop * used)].sum(1)
        with np.errstate(all="ignore"):
            mean, power = total / count, squares / count
            spread = np.where(power - mean**2 > 1e-12 * power, squares - total * mean, np.nan)
            correlation = np.clip(1 - changes / (2 * spread), -1, 1)  # By Durbin and Watson's sum.
            return Moments(count, mean, np.sqrt(power), np.where(count > 2, correlation, np.nan))


class Trace:
    """Every row of a few columns for a figure, or every second, fourth, … of a longer log."""

    def __init__(self) -> None:
        self.columns: dict[str, Array] = {}
        self.rows, self.stride = 0, 1

    def add(self, count: int, **columns: tuple[Array, Array | slice]) -> None:
        """Take in `count` rows of each array, of which the given columns are kept."""
        first = -self.rows % self.stride
        for key, (values, kept) in columns.items():
            new = values[first :: self.stride][:, kept]
            self.columns[key] = np.vstack([self.columns.get(key, new[:0]), new])
        self.rows += count
        while self.rows > POINTS * self.stride:
            self.columns = {key: values[::2].copy() for key, values in self.columns.items()}
            self.stride *= 2
