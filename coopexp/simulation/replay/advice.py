"""What the innovations say about the model.

Only a Kalman filter's innovations are white, so these are set beside what this design would give
if the model and its noise sizes were right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from coopexp.analysis.design import Design
from coopexp.errors import listing
from coopexp.numerics.arrays import Array, balancing
from coopexp.numerics.exponential import flow_and_hold
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.numerics.riccati import lyapunov
from coopexp.numerics.time import Discrete
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.tally import Tally
from coopexp.tables.table import Place

SETTLED = 0.25  # The share of the log that is left out, as the start may be far off.
EARLY = 0.05  # The share in which a large innovation may be due to the start.
LEAST = 40  # Readings, below which nothing is said.
BATCHES, FALSE_ALARMS = 8, 0.002
SIZE, MEMORY, OUTLIER = 1.5, 0.25, 8.0


def expected(design: Design, interval: float) -> tuple[Array, Array]:
    """Each innovation's RMS and correlation, if v and η have unit variance at each sample.

    For a continuous design they are held for the interval, and the lag of holding y is left out.
    """
    plant, system = design.network.plant, design.error_system
    n, p = system.B_eta.shape
    unknown = np.full(p, np.nan), np.full(p, np.nan)
    if max(n, p) > MAX_DENSE_ONCE or design.unlinked:
        return unknown
    d = balancing(F := system.A.toarray())
    F, C = F * d / d[:, None], system.C.toarray() * d
    B, G = system.B_v.toarray() / d[:, None], system.B_eta.toarray() / d[:, None]
    if not plant.period:
        F, hold = flow_and_hold(F, interval)
        B, G = hold @ B, hold @ G
    if (
        not np.isfinite(F).all()
        or (X := lyapunov(F, B @ B.T + G @ G.T, Discrete(interval))) is None
    ):
        return unknown
    variance = np.einsum("ij,ij->i", C @ X, C) + plant.R.diagonal()
    lagged = np.diag(C @ (F @ X @ C.T + B @ plant.Dv.T + G * plant.noise))
    return np.sqrt(variance), lagged / variance


def advice(
    plant: Plant, errors: Tally, model: Tally, due: tuple[Array, Array], place: Place
) -> Iterator[str]:
    """A sentence for each kind of misfit, which names the sensors that show it."""
    sensors, late, bare = plant.sensors, errors.moments(SETTLED), model.moments(SETTLED)
    enough = late.size >= LEAST

    def which(showing: Array, detail: Callable[[int], str]) -> str:
        return listing(
            (f"{sensors[k]} ({detail(k)})" for k in np.flatnonzero(showing).tolist()), most=4
        )

    with np.errstate(all="ignore"):
        edges = np.linspace(SETTLED, 1, BATCHES + 1)
        batches = [errors.moments(*span) for span in pairwise(edges)]
        # The means of long batches are nearly independent, however the innovations are correlated.
        doubt = np.std([batch.mean for batch in batches], axis=0, ddof=1) / np.sqrt(BATCHES)
        doubt *= stdtrit(BATCHES - 1, 1 - FALSE_ALARMS / max(len(sensors), 1))
        biased = enough & (abs(late.mean) > np.maximum(doubt, 0.1 * late.rms))
        biased &= ~(late.rms < 1e-3 * due[0])
        ratio, excess = late.rms / due[0], late.correlation - due[1]
        chance = 4 / np.sqrt(late.size)
        # Correlated values are worth fewer independent ones.
        alike = np.nan_to_num(due[1]) ** 2
        wider = SIZE * np.exp(chance / 2 * np.sqrt((1 + alike) / (1 - alike)))
        usual = np.fmax(np.median([batch.rms for batch in batches], axis=0), due[0])
        outlier = enough & (abs(errors.peak) > OUTLIER * usual)
        outlier &= errors.peak_index > EARLY * errors.rows
    margin = np.maximum(MEMORY, chance)

    if names := which(outlier, lambda k: f"{errors.peak[k]:+.3g}; {place(errors.peak_row[k])}"):
        yield f"An innovation stands out at {names}. If that reading is false, empty its cell."
    if names := which(biased, lambda k: f"{late.mean[k]:+.3g}"):
        yield (
            f"The innovations keep a mean at {names}, which suggests a bias. Check "
            f"{PLANT.operating_point}, or let the estimators find it: {PLANT.biases} takes the "
            f"sensors and inputs that may be off."
        )
    # A size by itself would replace a covariance that ties the sensors.
    sizes = "Q, R and N" if plant.Dv.nnz else f"{PLANT.noise} and {PLANT.disturbance}"
    for showing, word in ((ratio > wider, "larger"), (ratio < 1 / wider, "smaller")):
        if names := which(enough & showing & ~biased, lambda k: f"{ratio[k]:.2g} times"):
            yield (
                f"The data do not fit the noise sizes: the innovations are {word} than expected at "
                f"{names}. Scaling {sizes} alike mends that, and leaves the gains as they are; "
                f"only their ratio changes the estimates."
            )

    def memory(k: int) -> str:
        return f"{late.correlation[k]:.2f}, expected {due[1][k]:.2f}"

    if names := which(enough & (excess > margin), memory):
        yield (
            f"Each innovation resembles the last at {names}: the estimators trust the model too "
            f"much. Raise {PLANT.disturbance} or lower {PLANT.noise}, or improve the model."
            + " Holding the readings has this effect too." * (not plant.period)
            + f" The design has no known inputs; if one drives the plant, give {PLANT.Bu}."
            * (not plant.inputs)
        )
    if names := which(enough & (excess < -margin), memory):
        yield (
            f"The innovations alternate at {names}: the estimators follow the noise. "
            f"Raise {PLANT.noise}, or lower {PLANT.disturbance}."
        )
    worse = enough & ~biased & ~(excess > margin) & (late.rms > 1.1 * bare.rms)
    if names := which(worse, lambda k: f"{late.rms[k]:.3g} against {bare.rms[k]:.3g}"):
        yield f"The uncorrected model predicts better at {names}. Try a larger {PLANT.noise}."
