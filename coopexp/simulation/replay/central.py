"""The central Kalman filter as the source of a replay, and as a yardstick for a design."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.logs.timing import Timed
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.kalman import prior
from coopexp.simulation.kalman.filter import MAX_BYTES, Kalman, most_rows
from coopexp.simulation.kalman.steps import Steps
from coopexp.simulation.kalman.system import Belief, Record, System
from coopexp.simulation.replay.advice import LEAST, SETTLED
from coopexp.simulation.replay.diagnosis import PROBED
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options
from coopexp.simulation.replay.pieces import at_least
from coopexp.simulation.replay.source import Rows
from coopexp.simulation.replay.start import given_start
from coopexp.simulation.replay.tally import Tally

CLEARLY = 1.5  # The design's innovations over Kalman's, from which that is worth a note.
MAX_COMPARED = 60  # States or sensors. The comparison then takes under a second.
UNEVEN = 0.1  # The spread of the intervals, over their median, that no period describes.


class Recorder:
    """Turns the pieces of a log, in their order, into what the filter reads."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.model = plant, Filter.uncorrected(plant)

    def __call__(self, piece: Timed) -> Record:
        u = self.model.held(piece.samples.u) - self.model.u0
        return Record(u, piece.samples.y - self.fed(u), piece.spans + piece.gaps)

    def fed(self, u: Array) -> Array:
        """The part of the readings that is not the state's."""
        return (self.plant.D @ u.T).T + self.model.y0 if self.plant.D.nnz else self.model.y0


class Central:
    """One time-varying filter with every reading, for the design's model. See `Source`."""

    def __init__(self, plant: Plant, options: Options) -> None:
        self.plant, self.options, self.steps = plant, options, Steps(plant)
        self.given = given_start(plant, options.start)
        self.start, self.fitted = np.zeros(plant.n), False
        self.spreads = Tally(len(plant.sensors))

    def rows(self, pieces: Iterator[Timed]) -> Iterator[Rows]:
        """Each piece in turn; for smoothing, once all are read."""
        recorder, smoothing = Recorder(self.plant), self.options.estimate == "smoothed"
        ahead = self._whole(pieces) if smoothing else at_least(prior.ROWS, pieces)
        records = list(map(recorder, ahead))
        belief = self._belief(first := Record.joined(records))
        self.start = belief.z[: self.plant.n]
        kalman = Kalman(self.steps, belief, self.options.estimate, self.options.std)
        ends = np.cumsum([len(record.y) for record in records])
        found = zip(ahead, records, kalman.run(first).split(ends[:-1]), strict=True)
        recorded = ((piece, recorder(piece)) for piece in pieces)
        later = ((piece, record, kalman.run(record)) for piece, record in recorded)
        for piece, record, (x, std, predicted, spread) in chain(found, later):
            self.spreads.add(spread, piece.samples.rows)
            yield Rows(piece, x + recorder.model.x0, predicted + recorder.fed(record.u), std)

    def expected(self) -> tuple[Array, Array]:
        """At this log's times, once the start is forgotten. The innovations should be white."""
        rms = self.spreads.moments(SETTLED).rms
        return rms, 0 * rms

    def notes(self) -> Iterator[str]:
        """What it is, and of a start that was not asked for."""
        kind = "smoother" if self.options.estimate == "smoothed" else "filter"
        yield (
            f"These are the estimates of one central Kalman {kind} for the design's model, with "
            f"every reading at once. They are not the design's, and are not certified."
        )
        if self.fitted:
            yield (
                f"The first readings are far from rest, so the start is taken as unknown. "
                f"{LOG.start} or {PLANT.x0} gives one."
            )

    def instability(self) -> None:
        """Its gains follow the readings that there are."""

    def _belief(self, record: Record) -> Belief:
        plant = self.plant
        priors = prior.Priors(System.of(self.steps, record.part(slice(prior.ROWS))), plant.n)
        P0 = None if plant.P0 is None else plant.P0.toarray()
        if self.given is not None:
            return priors.known(self.given, P0)
        if self.options.start_is("fit"):
            return priors.diffuse()
        rest, diffuse = priors.known(np.zeros(plant.n), P0), priors.diffuse()
        self.fitted = priors.contradicted(rest, diffuse)
        return diffuse if self.fitted else rest

    def _whole(self, pieces: Iterator[Timed]) -> list[Timed]:
        whole = at_least((most := most_rows(self.steps)) + 1, pieces)
        if sum(len(piece.spans) for piece in whole) > most:
            raise InputError(
                f"The smoother holds every row in memory, and for this plant {MAX_BYTES / 2**30:g} "
                f"GiB are {most:,} rows. Split the log, or use {LOG.estimate('filtered')} "
                f"{LOG.filter('kalman')}, which has no such limit."
            )
        return whole


def is_uneven(pieces: Iterable[Timed]) -> bool:
    """Whether the intervals between rows, gaps apart, differ by more than jitter."""
    spans = np.concatenate([piece.spans for piece in pieces])
    low, usual, high = np.quantile(spans[spans > 0] if spans.any() else spans, [0.1, 0.5, 0.9])
    return bool(high - low > 2 * UNEVEN * usual)


def outdone(plant: Plant, latest: list[Timed], innovations: Tally, due: Array) -> str | None:
    """A note, if the central filter predicts a log's `latest` pieces clearly better than a design.

    It is tried only where constant gains are at a loss: at uneven times, or with readings missing.
    """
    count = min(sum(len(piece.spans) for piece in latest), PROBED)
    own = innovations.moments(1 - (1 - SETTLED) * count / innovations.rows)
    holed = any(np.isnan(piece.samples.y).any() or piece.gaps.any() for piece in latest)
    suspect = is_uneven(latest) or (holed and (own.rms > CLEARLY * due).any())
    if not suspect or max(plant.C.shape) > MAX_COMPARED:
        return None
    steps, record = Steps(plant), Record.joined(map(Recorder(plant), latest))
    record = record.part(slice(-PROBED, None))
    start = prior.Priors(System.of(steps, record.part(slice(prior.ROWS))), plant.n).diffuse()
    misses = Tally(len(plant.sensors))
    found = Kalman(steps, start, "predicted", False).run(record)
    misses.add(record.y - found.predicted, np.arange(len(record.y)))
    best = misses.moments(SETTLED)
    if not (
        which := np.flatnonzero((best.size >= LEAST / 2) & (own.rms > CLEARLY * best.rms))
    ).size:
        return None
    each = (f"{plant.sensors[k]} {best.rms[k]:.3g} against {own.rms[k]:.3g}" for k in which)
    return (
        f"Constant gains do not suit this log's uneven times or missing readings. "
        f"{LOG.filter('kalman')}, which is central and not certified, has smaller innovations: "
        f"{listing(each, most=4)}."
    )
