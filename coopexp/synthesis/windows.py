"""Which states each estimator receives, and the model's rows cut to those.

A state enters a window if it matters enough to the estimator's rows, in balanced units. A mode that
does not decay would turn any leak into an error without bound, so each cut row is changed as little
as makes it exact on such modes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from coopexp.network.channel import Channel, Windows
from coopexp.network.links import COUPLING, INNOVATION, Links
from coopexp.network.network import Network
from coopexp.numerics.arrays import (
    Array,
    Groups,
    Sparse,
    assemble,
    diagonal,
    entries,
    tidy,
)
from coopexp.numerics.balance import balanced
from coopexp.numerics.lasting import Lasting

AUTO_LEAK = 1e-4
FEW = 1.25  # The factor in links that an exact model is worth.
SETTLING = 100.0  # The time for which an error adds up what leaks, over that of the fastest mode.
CLOSE = 1.02  # The factor within which thresholds are not told apart.
EXACT = 1e-10  # The share of a row's effect on a lasting mode that may be missed.
RARE = 1e-8  # The probability of a run of losses that no window allows for.


@dataclass(frozen=True, eq=False)
class Cutter:
    """Lays the windows of a network, for a channel.

    With perfect links, `scales` may take the place of the balanced units. They say, for each state,
    how much a unit in its row of A harms the error, and how large it is in a unit of ‖x‖.
    """

    network: Network
    channel: Channel
    scales: tuple[Array, Array] | None = None

    def accepted(self, leak: float | str) -> float:
        """The largest leak. `auto` is 0 where that costs few links, or where a mode grows.

        Any is 0 if no cut can be made exact on the modes that do not decay.
        """
        if isinstance(leak, str):
            exact, cut = ((self.relevance > threshold).nnz for threshold in (0, AUTO_LEAK / 10))
            leak = 0.0 if exact <= FEW * cut or self._lasting.grows else AUTO_LEAK
        if not leak or (basis := self._lasting.basis) is None:
            return 0.0
        return leak if basis.shape[1] < len(basis) else 0.0

    def scaled(self, harm: Array, size: Array) -> Cutter:
        """With other `scales`, and the modes that were found."""
        other = replace(self, scales=(harm, size))
        vars(other).update(_balanced=self._balanced, _lasting=self._lasting)
        return other

    def guess(self, leak: float) -> float:
        """A threshold that is likely to give this leak or less, before there are gains."""
        return leak * min(float(abs(self._balanced[0]).sum(axis=1).max()), 1) / SETTLING

    def links(self, threshold: float) -> int:
        """The number of coupling links, but for those that the lasting modes add."""
        return int(np.sum(self._outside > threshold))

    def model(self, threshold: float) -> Sparse:
        """The plant's A, cut to the states that matter by more than `threshold`."""
        plant, part = self.network.plant, self.network.partition
        return self._cut(plant.A, part.home, self._windows(threshold))

    def windowed(self, threshold: float) -> Network:
        """With coupling links for the states that matter by more than `threshold`; 0 is exact."""
        network, plant, part = self.network, self.network.plant, self.network.partition
        windows = self._windows(threshold)
        target, state, _ = entries(windows.sorted_indices())
        outside = part.slot(target, state) < 0
        coupling = Links.of_kind(
            COUPLING, part.home[state[outside]], target[outside], state[outside]
        )
        kinds = network.links.kind
        others = (kinds == INNOVATION) if self.channel else (kinds != COUPLING)
        links = Links.joined(coupling := Links.joined(coupling), network.links[others])

        coast = forecast = None
        if self.channel.loss:
            coast = self._cut(plant.A[coupling.state], coupling.target, windows)
        if self._lag:
            forecast = self._cut(self._power(self._lag), part.home, windows)
        rows = Windows(self._cut(plant.A, part.home, windows), coast, forecast)
        edges = np.unique(np.c_[links.source, links.target], axis=0)
        return replace(network, edges=edges, links=links, channel=self.channel, windows=rows)

    @cached_property
    def relevance(self) -> Sparse:
        """How much each state matters to each estimator. It is positive if it matters at all."""
        plant, part, loss = self.network.plant, self.network.partition, self.channel.loss
        harm, size = self.scales or (1 / self.units, self.units)
        A = tidy(diagonal(harm) @ plant.A @ diagonal(size))
        found = _pooled(A, part.home, part.count)
        if not self.channel:
            return found
        # The states behind a partial link are sent, since they can be forecast and can coast.
        read = _pooled(tidy(plant.C != 0), part.reader, part.count)
        direct = found.maximum(1e300 * read)
        rows = sp.vstack([part.S, tidy(read != 0)], "csr")
        user, found = np.r_[part.estimator, np.arange(part.count)], direct
        # After j losses in a row, a stand-in is j steps of the model old.
        runs = int(min(np.log(RARE) / np.log(loss), 50)) if loss else 0
        for j in range(1, max(self._lag, 1) + runs + 1):
            rows, chance = rows @ A, loss ** max(j - max(self._lag, 1), 0)
            found = found.maximum(chance**0.5 * _pooled(rows, user, part.count))
        while loss and (wider := found + 1e-300 * tidy(found != 0) @ tidy(A != 0)).nnz > found.nnz:
            found = wider
        return tidy(found)

    @cached_property
    def thresholds(self) -> Array:
        """From 0 upwards, those that give different windows; of close ones, only the last."""
        values = np.unique(self._outside)
        apart = np.diff(np.floor(np.log(values) / np.log(CLOSE)), append=np.inf) > 0
        return np.r_[0, values[apart]]

    @property
    def units(self) -> Array:
        """The states' units, in which A has rows and columns of like size."""
        return self._balanced[1]

    @property
    def modes(self) -> Array:
        """An orthonormal basis, in those units, of the modes that do not decay."""
        basis = self._lasting.basis
        return np.zeros((len(self.units), 0)) if basis is None else basis

    @cached_property
    def _balanced(self) -> tuple[Sparse, Array]:
        plant = self.network.plant
        return balanced(plant.time.drift(plant.A))

    @cached_property
    def _lasting(self) -> Lasting:
        return Lasting.of(self._balanced[0])

    @cached_property
    def _outside(self) -> Array:
        """The relevance of every state to each estimator that does not hold it."""
        k, state, value = entries(self.relevance)
        return value[self.network.partition.slot(k, state) < 0]  # type: ignore[no-any-return]

    def _windows(self, threshold: float) -> Sparse:
        kept = tidy(tidy(self.relevance > threshold) + self.network.partition.holds)
        return self._widened(kept) if threshold else kept

    @property
    def _lag(self) -> int:
        return self.channel.lag(self.network.plant.period)

    def _power(self, exponent: int) -> Sparse:
        power = A = self.network.plant.A
        for _ in range(exponent - 1):
            power = power @ A
        return power

    def _widened(self, windows: Sparse) -> Sparse:
        """With more states, the most relevant first, until each sees every mode that matters."""
        added: list[tuple[int, int]] = []
        for k in range(windows.shape[0] if self.modes.size else 0):
            window = _row(windows, k)[0].tolist()
            states, values = _row(self.relevance, k)
            ranked = states[np.argsort(-values)]
            rest = ranked[~np.isin(ranked, window)].tolist()
            while rest:
                seen = la.orth(self.modes[window].T, 1e-6)
                unseen = self.modes[rest] - self.modes[rest] @ seen @ seen.T
                if not (new := np.linalg.norm(unseen, axis=1) > EXACT).any():
                    break
                window.append(rest.pop(int(new.argmax())))
                added.append((k, window[-1]))
        estimator, state = np.reshape(added, (-1, 2)).T
        return tidy(windows + assemble(estimator, state, 1.0, windows.shape))

    def _cut(self, rows: Sparse, user: Array, windows: Sparse) -> Sparse:
        """Each row on its user's window, with the same effect on the modes that do not decay."""
        row, state, value = entries(rows)
        k, j, _ = entries(windows)
        inside = np.isin(user[row] * rows.shape[1] + state, k * rows.shape[1] + j)
        parts = [(row[inside], state[inside], value[inside])]
        left_out = assemble(row[~inside], state[~inside], value[~inside], rows.shape)
        missed = left_out @ (self.units[:, None] * self.modes)
        users = Groups(user, windows.shape[0])
        for k in np.unique(user[missed.any(axis=1)]).tolist():
            mine, window = users.of(k), _row(windows, k)[0]
            change = la.lstsq(self.modes[window].T, missed[mine].T, 1e-9)[0].T / self.units[window]
            parts.append((mine.repeat(len(window)), np.tile(window, len(mine)), change.ravel()))
        row, state, value = map(np.concatenate, zip(*parts, strict=True))
        return assemble(row, state, value, rows.shape)


def _row(matrix: Sparse, k: int) -> tuple[Array, Array]:
    """Its columns and values, without the cost of making a matrix."""
    span = slice(*matrix.indptr[k : k + 2])
    return matrix.indices[span], matrix.data[span]


def _pooled(rows: Sparse, user: Array, count: int) -> Sparse:
    """For each user and column, the root of the sum of squares in its rows."""
    summed = assemble(user, np.arange(len(user)), 1.0, (count, len(user)))
    return tidy((summed @ rows.multiply(rows)).sqrt() + 1e-300 * (summed @ tidy(rows != 0)))
