"""Design methods. Each takes a network and a `Spec`, and returns a checked `Design`.

They raise `Infeasible` or `Failed` where there is none. CVXPY is imported on first use.
"""

from coopexp.synthesis.auto import auto
from coopexp.synthesis.central import central
from coopexp.synthesis.controller import controller
from coopexp.synthesis.decentralized import decentralized
from coopexp.synthesis.distributed import distributed
from coopexp.synthesis.energy import energy
from coopexp.synthesis.joint import joint
from coopexp.synthesis.multipliers import multipliers
from coopexp.synthesis.paper import paper
from coopexp.synthesis.patches import patches
from coopexp.synthesis.refine import refine
from coopexp.synthesis.sparse import sparse
from coopexp.synthesis.spec import Solver, Spec

__all__ = [
    "Solver",
    "Spec",
    "auto",
    "central",
    "controller",
    "decentralized",
    "distributed",
    "energy",
    "joint",
    "multipliers",
    "paper",
    "patches",
    "refine",
    "sparse",
]
