"""Rows of a log and their steps, as a state-space model of statsmodels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.simulation.kalman.steps import Step, Steps

SETTLED = 1e-13  # The relative change of P in one row, below which it is taken as constant.


class Record(NamedTuple):
    """Inputs and readings as deviations, y without D u, and the interval after each row.

    A missing reading is NaN. No input is missing.
    """

    u: Array
    y: Array
    lengths: Array

    @classmethod
    def joined(cls, pieces: Iterable[Record]) -> Record:
        """One piece after another."""
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def part(self, rows: slice) -> Record:
        """Some of them."""
        return Record(*(values[rows] for values in self))


class Belief(NamedTuple):
    """The mean and covariance of z before a row's readings."""

    z: Array
    P: Array


class System(NamedTuple):
    """The matrices for some rows. Row t takes `step` number `which[t]`, and `pushed[t]` = Γ u."""

    C: Array
    noise: Array
    y: Array
    step: Step
    which: Array
    pushed: Array

    @classmethod
    def of(cls, steps: Steps, rows: Record) -> System:
        """With the plant's own noise sizes."""
        # A log's last row has no interval. Any will do, and another row's adds no new step.
        lengths = np.where(rows.lengths > 0, rows.lengths, rows.lengths.max() or 1.0)
        distinct, which = np.unique(lengths, return_inverse=True)
        step = steps.over(distinct)
        if len(distinct) == 1:
            pushed = rows.u @ step.Gamma[0].T
        else:
            pushed = np.einsum("tij,tj->ti", step.Gamma[which], rows.u)
        return cls(steps.C, steps.plant.noise, rows.y, step, which, pushed)

    def part(self, count: int) -> System:
        """The first rows."""
        return self._replace(y=self.y[:count], which=self.which[:count], pushed=self.pushed[:count])

    def squares(self, start: Belief) -> float:
        """Σ eᵀ F⁻¹ e over the innovations e, whose covariance is F."""
        whitened = np.asarray(self.filtered(start).standardized_forecast_error)
        return float(np.nansum(self.by_sensor(whitened.T) ** 2))

    def filtered(self, start: Belief, *, every_P: bool = False, units: Array | None = None) -> Any:
        """statsmodels' compiled filter after its pass, with time as the last axis of its arrays.

        Without `every_P` only the last covariance is kept. With `units`, which are z's standard
        deviations, its results are in those, the gains are frozen once they have settled, and the
        likelihood is left out, which would factor the innovations' covariance in each row.
        """
        model = self._model(start, units)
        model.memory_no_gain = model.memory_no_smoothing = True
        model.memory_no_likelihood = model.memory_no_std_forecast = units is not None
        model.memory_no_predicted_cov = model.memory_no_filtered_cov = not every_P
        # Its public `filter` and `smooth` copy every array, and then loop over the rows in Python.
        return model._filter()

    def smoothed(self, start: Belief, *wanted: str) -> tuple[Any, Any]:
        """The filter, and the smoother with any of `state`, `disturbance` and their `_cov`."""
        model = self._model(start, None)
        model.set_smoother_output(0, **{f"smoother_{name}": True for name in wanted})
        return model._filter(), model._smooth()

    def by_sensor(self, values: Array) -> Array:
        """A value for each row and sensor, or NaN. statsmodels puts the present ones first."""
        present = ~np.isnan(self.y)
        if present.all():
            return np.array(values)
        placed = np.full(present.shape, np.nan)
        placed[present] = values[np.arange(len(self.C)) < present.sum(axis=1)[:, None]]
        return placed

    def _model(self, start: Belief, units: Array | None) -> Any:
        """For the readings over their noise and for z over `units`.

        Its thresholds are absolute, so the user's own units must not reach it.
        """
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        p, n = self.C.shape
        d = np.ones(n) if units is None else units
        model = KalmanSmoother(p, n, n, tolerance=0.0 if units is None else SETTLED**2)
        model.bind(np.asfortranarray((self.y / self.noise).T))
        model.design, model.obs_cov = self.C * d / self.noise[:, None], np.eye(p)
        model.transition = self._by_row(self.step.Phi * d / d[:, None])
        model.state_cov = self._by_row(self.step.Q.sum(axis=1) / d / d[:, None])
        model.selection = np.eye(n)
        if self.pushed.any():
            model.state_intercept = (self.pushed / d).T
        model.initialize_known(start.z / d, start.P / d / d[:, None])
        return model

    def _by_row(self, matrices: Array) -> Array:
        """In Fortran's order, with time last. One matrix stays one: the gains may then settle."""
        if len(matrices) == 1:
            return np.asfortranarray(matrices[0])
        return np.ascontiguousarray(matrices.mT)[self.which].T
