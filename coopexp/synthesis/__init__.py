"""Design methods. Each takes a network and a `Spec`, and returns a checked `Design`.

They raise `Infeasible` or `Failed` where there is none. CVXPY is imported on first use.
"""

from coopexp.synthesis.methods import central, decentralized, distributed, joint, multipliers, paper
from coopexp.synthesis.refinement import refine
from coopexp.synthesis.spec import Solver, Spec

__all__ = [
    "Solver",
    "Spec",
    "central",
    "decentralized",
    "distributed",
    "joint",
    "multipliers",
    "paper",
    "refine",
]
