"""One plot of many runs, in which each point says which run it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy.spatial import KDTree

from coopexp.numerics.arrays import Array
from coopexp.reports.style import BLACK, COLUMN, GREY, plain_log, short

MAX_LABELS = 60
# Lengths in points.
SIZE, LETTER, RADIUS = 6.0, 3.7, 2.6
# Where a label is tried: corners first, where it is seldom on a line; then further out.
SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
GAPS = (RADIUS + 0.4, 8.0, 14.0, 21.0)
LEGEND: Any = {"fontsize": 7, "columnspacing": 1, "handletextpad": 0.3, "handlelength": 1.5}
TEXT = {"ha": "center", "va": "center_baseline", "size": SIZE, "color": "#444444"}
LINE = {"arrowstyle": "-", "lw": 0.3, "shrinkA": 0, "shrinkB": RADIUS, "patchA": None}


@dataclass(frozen=True)
class Spot:
    """The rows that are drawn at one place, in shares of the figure from its top left."""

    left: float
    top: float
    rows: list[Hashable]


class Chart:
    """Axes that remember which row of a table stands where. Use it within `styled()`."""

    def __init__(self, xlabel: str, ylabel: str) -> None:
        self.title = f"{ylabel} against {xlabel}"
        self.figure = Figure(figsize=(COLUMN, 2.7), dpi=72, layout="constrained")
        self.axes: Any = self.figure.add_subplot(xlabel=short(xlabel, 52), ylabel=short(ylabel, 34))
        self.axes.ticklabel_format(useOffset=False)
        self.axes.margins(0.08)
        self.spots: list[Spot] = []
        self._keys: dict[str, Line2D] = {}
        self._drawn: list[tuple[pd.Index, Array, Any]] = []

    def scale(self, name: str, values: pd.Series) -> None:
        """Fit the axis "x" or "y" to these values: logarithmic if they span much."""
        low, high = values.min(), values.max()
        if 0 < 15 * low < high:
            self.axes.set(**{f"{name}scale": "log"})
        elif name == "y" and 0 <= high - low < 0.02 * abs(high):
            # Magnified, the solver's last digits would look like an effect.
            self.axes.set_ylim(low - 0.01 * abs(high), high + 0.01 * abs(high))
        self.ticks(getattr(self.axes, f"{name}axis"), values)

    @staticmethod
    def ticks(axis: Any, values: pd.Series) -> None:
        """Choose an axis's ticks as `scale` does."""
        low, high = values.min(), values.max()
        if 0 < 15 * low < high:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
            axis.set_minor_locator(NullLocator())
            plain_log(axis)
        else:
            whole = bool((values % 1 == 0).all())
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))

    def points(self, x: pd.Series, y: pd.Series, colour: str, filled: pd.Series) -> None:
        """Draw a run at each place."""
        full, look = filled[x.index], {"color": colour, "ms": 4.2, "mew": 0.9}
        self.axes.plot(x[~full], y[~full], "o", mfc="white", zorder=3, **look)
        self.axes.plot(x[full], y[full], "o", zorder=4, **look)
        self._drawn.append((x.index, np.c_[x, y], self.axes.transData))

    def crosses(self, x: pd.Series, meaning: str) -> None:
        """Draw runs that have no value, just above the axes."""
        if len(x):
            above, y = self.axes.get_xaxis_transform(), np.full(len(x), 1.05)
            look: Any = {"color": GREY, "ms": 4, "marker": "x", "ls": ""}
            self.axes.plot(x, y, transform=above, clip_on=False, scaley=False, **look)
            self._drawn.append((x.index, np.c_[x, y], above))
            self.key(meaning, **look)

    def key(self, meaning: str, **look: Any) -> None:
        """Add an entry to the legend."""
        usual: Any = {"lw": 0.8, "ms": 4.2, "color": BLACK}
        self._keys[meaning] = Line2D([], [], **(usual | look))

    def finished(self, labels: pd.Series) -> Chart:
        """Lay it out, and write the labels. Where room is short, the first rows get it."""
        names = [short(name, 26) for name in self._keys]
        if names:
            widest = 22 + 4.1 * max(map(len, names))
            fits = sum(22 + 4.1 * len(name) for name in names) < 72 * COLUMN
            self.figure.legend(
                self._keys.values(),
                names,
                loc="outside upper center",
                ncols=len(names) if fits else max(1, int(72 * COLUMN / widest)),
                **LEGEND,
            )
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")
        rows = np.concatenate([index for index, _, _ in self._drawn])
        places = np.vstack([frame.transform(xy) for _, xy, frame in self._drawn])
        order = np.argsort(labels.index.get_indexer(rows))
        rows, places = rows[order], places[order]
        width, height = self.figure.bbox.size
        centres, free, tree = [], np.ones(len(rows), bool), KDTree(places)
        for i, place in enumerate(places):
            if free[i]:
                near = [j for j in sorted(tree.query_ball_point(place, 0.7 * RADIUS)) if free[j]]
                free[near] = False
                centres.append(place)
                self.spots.append(Spot(place[0] / width, 1 - place[1] / height, list(rows[near])))
        self._label(np.array(centres), [_joined(labels[s.rows]) for s in self.spots[:MAX_LABELS]])
        return self

    def _label(self, places: Array, texts: list[str]) -> None:
        """Put each text at the nearest place where it covers no point and no other text."""
        centres, halves = places, np.full(places.shape, RADIUS)
        low, high = self.axes.bbox.min, np.add(self.axes.bbox.max, (2, 20))
        for i, (place, text) in enumerate(zip(places, texts, strict=False)):
            half = np.array([LETTER * len(text), SIZE]) / 2
            tried = np.vstack([place + SIDES * (half + gap) for gap in GAPS])
            gaps = abs(tried[:, None] - centres) - half
            fits = (gaps >= halves).any(axis=2).all(axis=1)
            fits &= (tried - half > low).all(axis=1) & (tried + half < high).all(axis=1)
            # Without a line, a text must be clearly nearest to its own point.
            distance = np.linalg.norm(gaps[:, : len(places)].clip(0), axis=2)
            rivals = distance - distance[:, [i]]
            fits[: len(SIDES)] &= (rivals[: len(SIDES)] <= 1).sum(axis=1) == 1
            if not fits.any():
                continue
            # A line is best led away from the neighbours.
            centre = tried[best := (fits * (1 + (rivals >= 0).all(axis=1))).argmax()]
            centres = np.vstack([centres, centre])
            halves = np.vstack([halves, np.add(half, (2.5, 0.3))])
            line = LINE | {"relpos": (1 - SIDES[best % len(SIDES)]) / 2}
            self.axes.annotate(
                text,
                place / self.figure.bbox.size,
                centre - place,
                xycoords="figure fraction",
                textcoords="offset points",
                arrowprops=line if best >= len(SIDES) else None,
                **TEXT,
            )


def _joined(labels: pd.Series) -> str:
    names = [short(str(label), 9) for label in labels]
    return ",".join(names) if len(names) <= 4 else f"{names[0]} +{len(names) - 1}"
