"""Sums over a log of any length, in bounded memory."""

from __future__ import annotations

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
        bins = (self.rows + np.arange(len(values))) // self.width
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        given, chain = ~np.isnan(values.T), np.hstack([self.last[:, None], values.T])
        e = chain[:, 1:]
        if not given.all():
            latest = np.maximum.accumulate(given * np.arange(1, len(values) + 1), axis=1)
            e, chain[:, 1:] = np.where(given, e, 0), np.take_along_axis(chain, latest, axis=1)
        with np.errstate(all="ignore"):
            squares, changes = e * e, np.fmax(np.diff(chain) ** 2, 0)
            for total, terms in zip(self.sums, (given, e, squares, changes), strict=True):
                total[bins[starts]] += np.add.reduceat(terms, starts, axis=1, dtype=float).T
        at = squares.argmax(axis=1)
        higher = abs(top := e[np.arange(len(e)), at]) > abs(self.peak)
        self.peak[higher], self.peak_row[higher] = top[higher], rows[at[higher]]
        self.peak_index[higher] = self.rows + at[higher]
        self.rows, self.last = self.rows + len(values), chain[:, -1].copy()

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
