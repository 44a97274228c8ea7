"""The error of a network whose messages are late or lost, or whose sensors are slow.

Each number z that is stored or under way stands for a row of H x, and has the error e = H x − z.
The estimates' errors ε come first in e. With ζ = (e, v, η, x, u, δ ∘ s), at each phase of the cycle

    e⁺ − e = drift ζ,        s = stakes ζ

δ is a packet's or a reading's arrival, 1 or 0, less its mean. The columns of x and u are the leaks.

In closed loop the plant's states follow in e, the commands come from z, and u has only the known
inputs. The biases stay in x, as no input moves them. It holds in continuous time too, with ė.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.estimator.feedback import biases, input_biases
from coopexp.estimator.lossy import LossyLoop
from coopexp.estimator.record import Estimators, unit_blocks
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, significant, tidy
from coopexp.numerics.moments import Stochastic

PARTS = ("e", "noise", "x", "u", "surprises")


@dataclass(frozen=True, eq=False)
class RandomSystem:
    """The lists have a matrix on ζ for each phase, and `columns` cuts ζ into its PARTS.

    `output` gives ε, or in closed loop the cost's z.
    `residuals` is what the gains multiply, for each link and then each sensor, and `innovations`
    what a sensor's is if it has its reading. `variance` is the covariance of δ. Each δ belongs to
    an `event`, which is a loss with the probability `chance`.
    """

    H: Sparse
    output: Sparse
    drift: list[Sparse]
    stakes: list[Sparse]
    residuals: list[Sparse]
    innovations: list[Sparse]
    columns: dict[str, slice]
    variance: Sparse
    event: Array
    chance: Array

    @classmethod
    def of(cls, estimators: Estimators) -> RandomSystem:
        """From the equations that the estimators run; in closed loop if they have feedback."""
        plant, loop, law = estimators.network.plant, LossyLoop(estimators), estimators.feedback
        H, random, (p, q) = loop.H, np.flatnonzero(loop.chance), plant.D.shape
        known = bool(law and law.full_state)  # Then ε is 0, and so is the sensors' noise.
        erring = np.arange(known * estimators.slots, H.shape[0])
        moving = np.flatnonzero(~biases(plant)) if law else np.arange(0)
        sizes = [len(erring) + len(moving), plant.B.shape[1], p, plant.n, q, len(random)]
        state, v, eta, x, u, surprises = unit_blocks(*sizes)
        e = _placed(erring, H.shape[0]) @ state[: len(erring)]
        x += _placed(moving, plant.n) @ (state[len(erring) :] - x[moving])
        z, surprises = H @ x - e, _placed(random, len(loop.chance)) @ surprises

        output, sizes_of_u = e[: estimators.slots], abs(u)
        if law:
            sizes_of_u += abs(law.F) @ abs(x)
            u = loop.command(z, u, surprises)
            acting = significant(u + input_biases(plant) @ x, sizes_of_u)
            output = sp.vstack([diagonal(law.Q**0.5) @ x, diagonal(law.R**0.5) @ acting], "csr")
        y = plant.C @ x + plant.D @ u + (not known) * (plant.Dv @ v + diagonal(plant.noise) @ eta)
        motion = plant.time.drift(plant.A) @ x + plant.Bu @ u + plant.B @ v
        rows = sp.vstack([H[erring], _placed(moving, plant.n).T], "csr")
        terms = abs(rows) @ (abs(plant.A) @ x + x + abs(plant.Bu) @ sizes_of_u)
        still = sp.csr_array((len(moving), z.shape[1]))

        dues = [plant.readings.due(k).tobytes() for k in range(plant.readings.cycle)]
        distinct = {due: loop.step(z, u, y, surprises, dues.index(due)) for due in set(dues)}
        drift = {
            due: significant(rows @ motion - sp.vstack([step.change[erring], still], "csr"), terms)
            for due, step in distinct.items()
        }

        ends = np.cumsum([0, sizes[0], sizes[1] + sizes[2], *sizes[3:]]).tolist()
        event, chance = np.unique(loop.event[random], return_inverse=True)[1], loop.chance[random]
        member = assemble(np.arange(len(event)), event, 1.0, (len(event), len(event)))
        return cls(
            rows,
            tidy(output),
            [drift[due] for due in dues],
            [tidy(distinct[due].stakes[random]) for due in dues],
            [distinct[due].residuals for due in dues],
            [distinct[due].stakes[len(loop.chance) - p :] for due in dues],
            {part: slice(*ends[k : k + 2]) for k, part in enumerate(PARTS)},
            tidy(diagonal(chance * (1 - chance)) @ member @ member.T),
            event,
            chance,
        )

    @property
    def size(self) -> int:
        """The length of e."""
        return int(self.H.shape[0])

    def driven_by(self, part: str) -> bool:
        """Whether this part of ζ reaches the error at all."""
        return any(M[:, self.columns[part]].nnz for M in (*self.drift, *self.stakes))

    def units(self, states: Array, sizes: Array, part: str = "noise") -> Array:
        """Units for e, from those of the states and the `sizes` of an input."""
        d = np.sqrt(self.H.power(2) @ states**2)
        e, w = self.columns["e"], self.columns[part]
        while not d.all():  # An innovation is as large as what it is made of.
            made = [M[:, e].power(2) @ d**2 + M[:, w].power(2) @ sizes**2 for M in self.drift]
            if not (new := (d == 0) & (np.max(made, axis=0) > 0)).any():
                break
            d[new] = np.sqrt(np.max(made, axis=0))[new]
        return np.where(d > 0, d, 1.0)

    def dense(
        self, part: str, sizes: Array, units: Array, outputs: list[Sparse] | None = None
    ) -> tuple[Stochastic, Array]:
        """The system of e / `units`, with one part of ζ over `sizes` as its input w.

        With it come `outputs`, a matrix on ζ for each phase, as matrices on its (x, w, δ ∘ s).
        """
        columns = [self.columns[name] for name in ("e", part, "surprises")]

        def split(matrices: list[Sparse], *scales: Array) -> list[Array]:
            pairs = zip(columns, scales, strict=False)
            return [np.array([M[:, c].toarray() for M in matrices]) * scale for c, scale in pairs]

        # Each s is scaled like the errors that it is made of.
        unit = np.linalg.norm(np.dstack(split(self.stakes, units, sizes)), axis=2).max(axis=0)
        scales = units, sizes, np.where(unit > 0, unit, 1.0)
        F, B, N = (M / units[:, None] for M in split(self.drift, *scales))
        S, D, Z = (M / scales[2][:, None] for M in split(self.stakes, *scales))
        mask = np.broadcast_to(self.variance.toarray(), Z.shape)
        seen = np.dstack(split(outputs, *scales)) if outputs else np.zeros(0)
        return Stochastic(F + np.eye(self.size), B, N, S, D, Z, mask), seen

    def weight(self, W: Sparse) -> Sparse:
        """The weight on e that gives the expected square of the output under the weight W.

        A command depends on the first round's δ, whose s depends on e alone.
        """
        e, surprises = self.columns["e"], self.columns["surprises"]
        direct, chance, S = self.output[:, e], self.output[:, surprises], self.stakes[0][:, e]
        total = direct.T @ W @ direct + S.T @ self.variance.multiply(chance.T @ W @ chance) @ S
        return tidy((total + total.T) / 2)


def _placed(index: Array, size: int) -> Sparse:
    """The matrix that puts a vector's entries at these places of a longer one."""
    return assemble(index, np.arange(len(index)), 1.0, (size, len(index)))
