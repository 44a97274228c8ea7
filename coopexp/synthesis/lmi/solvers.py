"""The binding to CVXPY's solvers. What a solver says is a hint; the certificate check decides."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from enum import Enum
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from coopexp.errors import InputError, Remedy, raised_here, suggestion
from coopexp.numerics.arrays import Array
from coopexp.parameters import SOLVER
from coopexp.synthesis.spec import Solver

log = logging.getLogger(__name__)

SDP_SOLVERS = ("CLARABEL", "SCS", "MOSEK", "COPT", "CVXOPT", "SDPA", "COSMO", "CUCLARABEL")


class Status(Enum):
    """A solver's claim."""

    SOLVED = "solved"
    NEARLY = "solved to a reduced accuracy"
    STALLED = "stopped early, at some point"
    INFEASIBLE = "infeasible"
    EMPTY = "stopped with no point"

    @property
    def has_values(self) -> bool:
        """Whether the variables were given values."""
        return self not in (Status.INFEASIBLE, Status.EMPTY)

    @property
    def converged(self) -> bool:
        """Whether those values are claimed to be optimal."""
        return self in (Status.SOLVED, Status.NEARLY)


class Compiled:
    """A CVXPY problem in a solver's conic form, `data`, which may be changed between solves."""

    def __init__(self, objective: Any, constraints: list[Any], solver: Solver) -> None:
        self.solver, self.name = solver, solver.name.upper()
        self.problem = cp.Problem(cp.Minimize(objective), constraints)
        self.message = ""
        try:
            with warnings.catch_warnings(action="ignore"):
                self.data, self._chain, self._inverse = self.problem.get_problem_data(
                    self.name, canon_backend="COO", solver_opts={}
                )
        except cp.SolverError:
            if self.name in cp.installed_solvers():
                raise InputError(
                    f"{SOLVER.name}: {self.name} cannot solve semidefinite programs.",
                    remedies=[Remedy(SOLVER.name("CLARABEL"))],
                ) from None
            hint = suggestion(self.name, [s for s in cp.installed_solvers() if s in SDP_SOLVERS])
            raise InputError(f"{SOLVER.name}: {self.name} is not installed. {hint}") from None

    def columns(self, variable: Any) -> Array:
        """Where a vector variable stands in `data`."""
        return self.data["param_prob"].var_id_to_col[variable.id] + np.arange(variable.size)

    def solve(self, effort: int = 0) -> Status:
        """Run the solver. Each step of `effort` asks a first-order solver for more accuracy."""
        start, options = time.perf_counter(), self._options(effort)
        try:
            raw = self._run(options)
        except Exception as error:
            _require_options(self.solver)  # A solver refuses an option with any kind of error.
            if not _is_breakdown(error):
                raise
            self.message = str(error)
            return Status.EMPTY
        seconds = getattr(raw, "solve_time", time.perf_counter() - start)
        log.debug("%s took %.3f s", self.name, seconds, extra={"solver_seconds": seconds})
        return self._unpack(raw)

    def _run(self, options: dict[str, Any]) -> Any:
        # CVXPY passes `verbose` to every solver itself.
        if (verbose := options.pop("verbose", False)) not in (True, False):
            raise TypeError("it must be true or false")
        try:
            return _interruptibly(
                lambda: self._chain.solve_via_data(
                    self.problem, self.data, verbose=bool(verbose), solver_opts=options
                )
            )
        finally:
            self.problem._solver_cache.clear()  # It would keep the solver's whole workspace.

    def _options(self, effort: int) -> dict[str, Any]:
        options = dict(self.solver.options)
        if self.name == "CLARABEL":
            # The default merge of cliques can ask for gigabytes and abort the process.
            options.setdefault("chordal_decomposition_merge_method", "none")
            options.setdefault("chordal_decomposition_enable", self._has_wide_borders())
        if self.name == "SCS":
            options.setdefault("max_iters", 20_000)  # Past that, rescaling helps more.
            for key in ("eps_abs", "eps_rel"):
                if isinstance(eps := options.get(key, 1e-6), float | int):
                    options[key] = eps / 10**effort
        return options

    def _has_wide_borders(self) -> bool:
        """Whether splitting sparse cones pays. On small ones it doubles the time."""
        entries = np.array([n * (n + 1) / 2 for n in self.data["dims"].psd])
        return bool(np.mean(entries**2) > 5000) if entries.size else False

    def _unpack(self, raw: Any) -> Status:
        if self.name == "CLARABEL":
            self.message = status = str(raw.status)
            if status in ("NumericalError", "InsufficientProgress"):
                status = "MaxIterations"  # The last iterate still shows how to rescale.
            # Clarabel builds a new list at every access, so take each once.
            raw = SimpleNamespace(
                status=status,
                x=np.array(raw.x),
                z=np.array(raw.z),
                **{key: getattr(raw, key) for key in ("obj_val", "solve_time", "iterations")},
            )
        if self.name == "SCS" and raw["info"]["status"] == "interrupted":
            raise KeyboardInterrupt  # SCS catches the signal itself.
        try:
            with warnings.catch_warnings(action="ignore"):
                self.problem.unpack_results(raw, self._chain, self._inverse)
        except (cp.SolverError, ValueError):  # CVXPY knows no such status.
            pass
        else:
            status = self.problem.status
            self.message = self.message if self.name == "CLARABEL" else status
            if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                return Status.INFEASIBLE
            values = [variable.value for variable in self.problem.variables()]
            if all(x is not None and np.isfinite(x).all() for x in values):
                # SCS calls a point inaccurate however far from the optimum it ran out of time.
                nearly = status == cp.OPTIMAL_INACCURATE and self.name != "SCS"
                rough = Status.NEARLY if nearly else Status.STALLED
                return Status.SOLVED if status == cp.OPTIMAL else rough
        self.message = self.message or "no solution"
        return Status.EMPTY


def _is_breakdown(error: Exception) -> bool:
    """Whether a solver gave up on its numbers. Clarabel says so with a bare `Exception`."""
    kinds = cp.SolverError, ArithmeticError, ValueError
    return type(error) is Exception or (isinstance(error, kinds) and not raised_here(error))


def _require_options(solver: Solver) -> None:
    """Refuse the first option with which the solver cannot even solve a trivial problem."""
    if not solver.options:
        return
    X = cp.Variable((3, 3), symmetric=True)
    trivial, options = Compiled(cp.trace(X), [X >> np.eye(3)], solver), {}
    trivial._run({})  # What fails without any option is not the user's fault.
    for key, setting in solver.options.items():
        options[key] = setting
        try:
            trivial._run(dict(options))
        except Exception as error:
            raise InputError(
                f"{SOLVER.options.at(key)}: {trivial.name} refuses {setting!r} "
                f"({str(error).rstrip('.')}). See its manual."
            ) from None


def _interruptibly(work: Callable[[], Any]) -> Any:
    """Run native code on another thread, so that this one still hears Ctrl-C."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)
        except BaseException as panic:  # A Rust panic is no Exception.
            outcome.set_exception(cp.SolverError(str(panic)))

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], 0.2)
    return outcome.result()
