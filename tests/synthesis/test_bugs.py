"""A mistake of the package is not reported as a solver's failure, or as a cluster's."""

import cvxpy as cp
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import coopexp as cx
from coopexp.errors import listing
from coopexp.synthesis.lmi import solvers
from coopexp.synthesis.parallel.pools import Workers
from helpers import wired

NETWORK = wired(cx.plants.chain(2))


def raising(error):
    def solve(*arguments, **options):
        raise error

    return solve


@pytest.mark.parametrize("options", [{}, {"max_iter": 50}])
@pytest.mark.parametrize(
    "place", [(solvers.Compiled, "_options"), (solvers, "_interruptibly"), (SolvingChain, "invert")]
)
def test_a_type_error_within_a_solve_surfaces(place, options, monkeypatch):
    monkeypatch.setattr(*place, raising(TypeError("ours")))
    with pytest.raises(TypeError, match="ours"):
        cx.synthesis.multipliers(NETWORK, cx.Spec(solver=cx.Solver(options=options)))


@pytest.mark.parametrize("error", [Exception, cp.SolverError, ValueError])
def test_a_solver_that_breaks_down_has_failed(error, monkeypatch):
    monkeypatch.setattr(SolvingChain, "solve_via_data", raising(error("bad data")))
    with pytest.raises(cx.Failed, match=r"gave no solution \(bad data\)"):
        cx.synthesis.multipliers(NETWORK, cx.Spec())


def test_a_type_error_on_a_worker_surfaces(cluster):
    workers = Workers(0, cluster[0].scheduler_address, 60)
    with workers.pool() as pool, pytest.raises(TypeError, match="not iterable"):
        list(pool.each(listing, [(1,)]))
