"""The inequality (★) over a sparse P: for fixed gains, or with gains that move a little."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from coopexp.numerics.arrays import Array, Sparse, assemble, entries
from coopexp.synthesis.link_energy.candidate import Candidate, Scales
from coopexp.synthesis.link_energy.cones import ONE, Cones, Form
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.lmi.solvers import Compiled
from coopexp.synthesis.spec import Solver, Spec

MARGIN = 5e-4  # By which α and W grow and γ² and ω² shrink, for the solver's error.
ROUGH = {"tol_feas": 1e-7, "tol_gap_rel": 1e-4}  # Enough for a forecast.
INERTIA = 0.002  # The price, as a share of t², of moving every gain as far as it may go.


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise t subject to (★).

    P ≻ 0 is left out: (★) implies it if the error system is stable, and the check tests it.
    """

    model: Model
    spec: Spec
    scales: Scales
    margin: float = MARGIN

    def proof(self, L: Sparse) -> Candidate | None:
        """The best P for these gains, if the solver finds one."""
        return self._solve(L, None, 0.0)

    def step(self, point: Candidate, radius: float) -> Candidate | None:
        """Better gains within `radius` times their scale, and a forecast of P and t.

        The product P L is replaced by its tangent at the point, so the forecast proves nothing.
        """
        return self._solve(point.L, point.P, radius)

    def _solve(self, L: Sparse, around: Sparse | None, radius: float) -> Candidate | None:
        model, scales, form = self.model, self.scales, Form()
        t2 = form.new(1)
        self._supply(form, t2)
        i, j, p = self._storage(form, L)
        if around is not None:
            state, sensor = model.gain_entries
            reach = radius * scales.gain(model, state, sensor)
            moves = self._moves(form, around, state, sensor)
        cones = Cones(form, model.of_signal, scales.signals(model), self._shares())
        objective = cp.sum(cones.unknown(t2, scales.t**2))
        constraints = [*cones.constraints(), objective >= 1e-8]
        if around is not None:
            move = cones.unknown(moves, reach)
            constraints += [move <= 1, move >= -1]
            objective = objective + INERTIA * cp.sum_squares(move) / len(moves)
        # The duals are then about 1 in each cone, which saves the solver steps.
        compiled = Compiled(model.count * objective, constraints, self._solver(around is not None))
        if not compiled.solve().has_values or (x := cones.values())[t2[0]] <= 0:
            return None
        if around is not None:
            L = model.limited(L + assemble(state, sensor, x[moves], L.shape), self.spec.kappa)
        return Candidate(L, assemble(i, j, x[p], model.A.shape), float(x[t2[0]] ** 0.5))

    def _solver(self, rough: bool) -> Solver:
        solver = self.spec.solver
        if solver.name.upper() != "CLARABEL":
            return solver
        # The cones are scaled already. Clarabel's own scaling makes it stall on stiff grids.
        options = {"equilibrate_enable": False, **solver.options}
        return Solver(solver.name, options | (ROUGH if rough else {}))

    def _supply(self, form: Form, t2: Array) -> None:
        """ω² vᵀv + γ² ηᵀη − εᵀWε."""
        model, spec = self.model, self.spec
        i, j, w = entries(model.W)
        form.add(i, j, ONE, -(1 + self.margin) * w)
        fixed, whole = (model.prices(*spec.attenuation(t, 2)) for t in (0.0, 1.0))
        inputs = np.arange(len(model.of_state), len(model.of_signal))
        form.add(inputs, inputs, ONE, (1 - self.margin) * fixed)
        form.add(inputs, inputs, t2, (1 - self.margin) * (whole - fixed))

    def _storage(self, form: Form, L: Sparse) -> tuple[Array, Array, Array]:
        """−2 εᵀP (ε̇ + α ε / 2). Returns each entry of P, and its unknown."""
        i, j = self.model.energy_entries
        p, apart = form.new(len(i)), i != j
        i, j, p = np.r_[i, j[apart]], np.r_[j, i[apart]], np.r_[p, p[apart]]
        shift = (1 + self.margin) * self.spec.alpha / 2 + self.margin / 10 * self.scales.rate.min()
        k, signal, f = entries(self.model.flow(L, shift)[j])
        form.add(i[k], signal, p[k], -2 * f)
        return i, j, p

    def _moves(self, form: Form, P: Sparse, state: Array, sensor: Array) -> Array:
        """2 εᵀP ΔL (C ε + diag(r) η). Returns the unknowns of ΔL."""
        moves = form.new(len(state))
        k, i, p = entries(P[state])
        m, signal, h = entries(self.model.innovations[sensor[k]])
        form.add(i[m], signal, moves[k[m]], 2 * p[m] * h)
        return moves

    def _shares(self) -> Sparse:
        """How a state's energy is spread over its springs to other estimators."""
        model = self.model
        i, j, k = entries(model.springs)
        share = np.maximum(k / model.springs.sum(axis=1)[i], 1e-6)
        return assemble(i, model.of_state[j], share, (len(model.of_signal), model.count))
