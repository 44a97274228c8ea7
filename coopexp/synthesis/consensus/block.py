"""A worker's share: estimators whose LMIs share no unknown, compiled once.

Each has its own copy of t², of the multiplier of each link that it receives, and of each that it
sends. A block keeps no state between calls, so one that is lost can simply be built again.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from coopexp.numerics.arrays import Array, Groups
from coopexp.synthesis.lmi.batched import Expr, pick, value
from coopexp.synthesis.lmi.local import LEAST_T2, Local, Margin, limits, modesty, paid
from coopexp.synthesis.lmi.scaling import Share, Sizes
from coopexp.synthesis.lmi.solvers import Compiled, Status
from coopexp.synthesis.problem import Gains, Problem, Stack
from coopexp.synthesis.spec import Spec

ESTIMATORS = 250  # In a block. It does not depend on the workers, so neither does the result.
LEAST_BLOCKS = 4
ROOM = 1e-3


@dataclass(eq=False)
class Block:
    """`shared` says what each copy stands for: 0 for t², and 1 + ℓ for multiplier ℓ.

    The copies come in the order t², received, sent. `sources` has the port of each sent one.
    """

    spec: Spec
    margin: Margin
    stacks: list[Stack]
    shares: list[Share]
    shared: Array
    size: Array
    sources: Array

    @classmethod
    def cut(cls, problem: Problem, sizes: Sizes, margin: Margin) -> list[Block]:
        """All estimators, in blocks of consecutive ones."""
        multipliers, n = problem.multipliers, problem.network.partition.count
        count = min(n, max(LEAST_BLOCKS, -(-n // ESTIMATORS)))
        label = np.arange(n) * count // n
        sent, size = Groups(label[multipliers.source], count), np.r_[sizes.t2, sizes.mu]
        stacks: list[list[Stack]] = [[] for _ in range(count)]
        for stack in problem.stacks(label):
            stacks[label[stack.members[0]]].append(stack)
        blocks = []
        for k, own in enumerate(stacks):
            links = np.concatenate([*(s.links.ravel() for s in own), sent.of(k)])
            shared = np.r_[np.zeros(sum(map(len, own)), dtype=int), 1 + links]
            shares = [Share.of(stack, problem, sizes) for stack in own]
            sources = multipliers.port[sent.of(k)]
            blocks.append(cls(problem.spec, margin, own, shares, shared, size[shared], sources))
        return blocks

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # Not what was compiled.

    @property
    def count(self) -> int:
        """The number of estimators."""
        return sum(map(len, self.stacks))

    def propose(self, target: Array, weight: Array, price: float) -> Array | Status:
        """The feasible copies x that minimise price · Σ t² + ½ Σ weight (x − target)²."""
        compiled, x = self._proposal
        columns, n = compiled.columns(x), len(compiled.data["c"])
        curvature = weight * self.size**2
        compiled.data["P"] = sp.csc_array((curvature, (columns, columns)), shape=(n, n))
        compiled.data["c"][columns] = self.size * (price * (self.shared == 0) - weight * target)
        status = compiled.solve()
        return self.size * x.value if status.has_values else status

    def probe(self, agreed: Array) -> float:
        """The largest of the estimators' own least t² at these multipliers; infinite if none."""
        compiled, x = self._probe
        point = np.zeros(len(compiled.data["c"]))
        point[compiled.columns(x)] = agreed / self.size
        fixed = compiled.data["dims"].zero
        compiled.data["b"][:fixed] = compiled.data["A"][:fixed] @ point
        if not compiled.solve().converged:
            return np.inf
        return float((self.size * x.value)[: self.count].max())

    def gains(
        self, agreed: Array, margin: Margin, modest: bool
    ) -> tuple[list[Gains], float] | None:
        """Gains at these multipliers, and their t²: the least, or the agreed one if `modest`."""
        own = cp.Variable(self.count)
        t2 = agreed[: self.count] if modest else self.size[0] * own
        unknowns, constraints = self._lmis(t2, agreed[self.count :], margin)
        if modest:
            cost, bounds = modesty(unknowns, margin)
        else:
            cost, bounds = cp.sum(own), [own >= LEAST_T2, *limits(unknowns, self.spec, margin)]
        if not Compiled(cost, constraints + bounds, self.spec.solver).solve().has_values:
            return None
        with np.errstate(all="ignore"):
            return [u.solution() for u in unknowns], float(value(t2).max())

    @cached_property
    def _proposal(self) -> tuple[Compiled, Any]:
        x = cp.Variable(len(self.size))
        # Each end leaves the other a little room, so that a near agreement is feasible for both.
        sent = np.arange(x.size) >= x.size - len(self.sources)
        room = np.where(self.shared == 0, 1.0, np.where(sent, 1 + ROOM, 1 - ROOM))
        return Compiled(cp.sum(x), self._feasible(x, room), self.spec.solver), x

    @cached_property
    def _probe(self) -> tuple[Compiled, Any]:
        x = cp.Variable(len(self.size))
        fixed = [x[self.count :] == 1] if x.size > self.count else []
        return Compiled(
            cp.sum(x[: self.count]), fixed + self._feasible(x, np.ones(x.size)), self.spec.solver
        ), x

    def _feasible(self, x: Expr, room: Array) -> list[Any]:
        index = np.arange(x.size)
        t2, mu = (pick(x, part, (room * self.size)[part]) for part in np.split(index, [self.count]))
        unknowns, lmis = self._lmis(t2, mu, self.margin)
        floor = x >= LEAST_T2 * (self.shared == 0)
        return [*lmis, *limits(unknowns, self.spec, self.margin), floor]

    def _lmis(self, t2: Expr, mu: Expr, margin: Margin) -> tuple[list[Local], list[Any]]:
        sums = paid(self.stacks, np.r_[np.full(mu.size - len(self.sources), -1), self.sources], mu)
        unknowns, lmis, member, link = [], [], 0, 0
        for s, share, Pi in zip(self.stacks, self.shares, sums, strict=True):
            own = pick(t2, member + np.arange(len(s)))
            u = Local.of(s, share, self.spec, margin, own, lean=self.spec.kappa is None)
            received = pick(mu, link + np.arange(s.links.size).reshape(s.links.shape))
            lmis.append(u.lmi(received, Pi))
            unknowns.append(u)
            member, link = member + len(s), link + s.links.size
        return unknowns, lmis
