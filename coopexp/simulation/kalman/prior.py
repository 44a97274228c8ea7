"""What the filter believes before the first row, where the model does not say."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from coopexp.numerics.arrays import Array
from coopexp.simulation.kalman.system import Belief, System

ROWS = 200  # Those that say what the start was, and after which the filter counts as settled.
# A diffuse prior's variance, over what one reading tells. A smoother loses its square in digits.
DIFFUSE = 1e4
FAINT = 1e8  # A variance, over the disturbances' own, beyond which a state counts as unseen.
ROUNDS = 3  # Each brings a far start closer by the factor DIFFUSE.
FALSE_ALARMS = 1e-6


class Priors:
    """For the first rows of a log. `n` counts the plant's own states, without the disturbances."""

    def __init__(self, system: System, n: int) -> None:
        self.first, self.n = system.part(ROWS), n
        usual = np.full(ROWS, np.bincount(self.first.which).argmax())
        p, size = system.C.shape
        even = system._replace(
            y=np.zeros((ROWS, p)),
            step=system.step.at(usual[:1]),
            which=0 * usual,
            pushed=np.zeros((ROWS, size)),
        )

        def after(P: Array) -> Array:
            passed = even.filtered(Belief(np.zeros(size), P))
            return np.array(passed.predicted_state_cov)[..., -1]

        driven, told = np.diag(after(np.zeros((size, size)))), _one_reading(even)
        told = np.where(driven > 0, np.minimum(told, FAINT * driven), told)
        told[~np.isfinite(told)] = 0
        self.shared = even.step.Q[0].sum(axis=0)[n:, n:]
        self.settled = after(np.diag(told))[:n, :n]
        self.wide = np.diag(DIFFUSE * (told + driven)[:n])

    def known(self, x: Array, P: Array | None = None) -> Belief:
        """This state, with the covariance P, or else as certain as a filter that has settled."""
        z = np.r_[x, np.zeros(len(self.shared))]
        return Belief(z, block_diag(self.settled if P is None else P, self.shared))

    def diffuse(self) -> Belief:
        """Next to no knowledge, around the state that the first rows point to."""
        belief = self.known(np.zeros(self.n), self.wide)
        for _ in range(ROUNDS):
            smoother = self.first.smoothed(belief, "state")[1]
            belief = self.known(np.array(smoother.smoothed_state)[: self.n, 0], self.wide)
        return belief

    def contradicted(self, belief: Belief, diffuse: Belief) -> bool:
        """Whether the first rows fit it worse than chance explains, even with too small a noise."""
        own, least = (self.first.squares(start) for start in (belief, diffuse))
        scale = max(1.0, least / max(np.isfinite(self.first.y).sum(), 1))
        return bool(own - least > scale * chdtri(self.n, FALSE_ALARMS))


def _one_reading(even: System) -> Array:
    """Each state's variance after the one reading that shows it best, were the others known."""
    seen, best = even.C / even.noise[:, None], np.zeros(even.C.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(ROWS):
            best = np.fmax(best, (seen**2).max(axis=0))
            seen = seen @ even.step.Phi[0]
        return 1 / best
