"""The estimators on a log, with packets that are lost at random."""

from __future__ import annotations

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import InputError
from coopexp.estimator.losses import Losses
from coopexp.estimator.running import Running
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.simulation.replay.filter import Filter
from coopexp.simulation.replay.options import Options

MAX_GAP = 10**5  # Periods, each of which is stepped on its own.


class LossyFilter:
    """It stands in for the `lossless` filter. `came` marks the links' arrivals at the last rows."""

    def __init__(self, design: Design, lossless: Filter, options: Options) -> None:
        record, self.lossless = design.estimators, lossless
        if not record.period:
            raise InputError(
                f"{LOG.loss} needs a discrete design, as continuous estimators send no packets. "
                f"Design with {PLANT.period('<interval>')}."
            )
        self.running = Running(record, record.delay)
        self.losses, self.sample = Losses(record, options.loss, options.seed), 0
        self.came = np.zeros((0, len(record.packet)), bool)

    @property
    def x(self) -> Array:
        """The estimates."""
        return self.running.estimates

    def start(self, deviation: Array) -> None:
        """Put it at this state of the plant."""
        self.running.start(deviation)

    def command(self, u: Array) -> Array:
        """The deviations u, with the coming sample's commands in them."""
        return self.running.command(u, self.losses.arrives(self.sample))

    def run(self, u: Array, y: Array, spans: Array, gaps: Array) -> tuple[Array, Array]:
        """As `Filter.run`. A sensor without a reading has no prediction."""
        if gaps.max() > MAX_GAP:
            raise InputError(
                f"The log has a gap of {gaps.max():,.0f} periods, and with {LOG.loss} the limit is "
                f"{MAX_GAP:,}. Split the log there."
            )
        running, seen = self.running, ~np.isnan(y)
        u, deviations = self.lossless.held(u) - self.lossless.u0, y - self.lossless.y0
        samples = self.sample + np.cumsum(np.r_[0, gaps + 1]).astype(int)
        self.came, self.sample = self.losses.arrives(samples[:-1]), int(samples[-1])
        before, e = np.empty((len(y), len(self.x))), np.empty(y.shape)
        with np.errstate(all="ignore"):
            for k in range(len(y)):
                before[k] = self.x
                e[k] = running.step(u[k], deviations[k], seen[k], self.came[k])
                for sample in range(samples[k] + 1, samples[k + 1]):
                    running.step(u[k], deviations[k], seen[k] & False, self.losses.arrives(sample))
        return before, y - e
