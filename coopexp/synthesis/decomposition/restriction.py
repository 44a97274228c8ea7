"""The whole problem, arranged so that a patch is cut from it in a time of its own size."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array, Groups, alike
from coopexp.synthesis.decomposition.patch import Patch, rows
from coopexp.synthesis.lmi.scaling import Share, Sizes
from coopexp.synthesis.problem import Problem


class Restriction:
    """Every estimator's matrices, and where each one stands among the stacks."""

    def __init__(self, problem: Problem) -> None:
        count = problem.network.partition.count
        self.problem, self.sizes, self.stacks = problem, Sizes.guess(problem), problem.stacks()
        self.sent = Groups(problem.multipliers.source, count)
        self.stack, self.row = np.zeros((2, count), dtype=int)
        for k, stack in enumerate(self.stacks):
            self.stack[stack.members], self.row[stack.members] = k, np.arange(len(stack))

    def patch(self, members: Array, own: Array, fixed: Array) -> Patch:
        """The patch of the estimators `own` among `members`. `fixed` has a value for each link."""
        problem, multipliers = self.problem, self.problem.multipliers
        stacks = [
            rows(self.stacks[self.stack[members[same[0]]]], self.row[members[same]])
            for same in alike(self.stack[members])
        ]
        received = np.concatenate([stack.links.ravel() for stack in stacks])
        links = np.union1d(received, self.sent.pairs(members)[1])
        source, target = multipliers.source[links], multipliers.target[links]
        inner = np.isin(source, members) & np.isin(target, members)
        return Patch(
            problem.spec,
            stacks,
            [Share.of(stack, problem, self.sizes) for stack in stacks],
            own=[np.isin(stack.members, own) for stack in stacks],
            links=links,
            sources=multipliers.port[links],
            size=self.sizes.mu[links],
            inner=inner,
            decided=inner & (np.isin(source, own) | np.isin(target, own)),
            fixed=np.where(inner, np.nan, fixed[links]),
        )
