"""From a patch to its solution: its own part of the design.

The network's level is the largest of the patches', so a patch need not be at its best. It need
only fit under a target, which takes a third of the solver's steps. One that does not fit finds
its own least level, and raises the target.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.decomposition.patch import (
    FAIR,
    ROUGH,
    Iterate,
    Patch,
    largest_gain,
    rows,
    unit,
)
from coopexp.synthesis.lmi.search import MARGINS, blocking, is_accurate
from coopexp.synthesis.lmi.solvers import Status
from coopexp.synthesis.parallel import checkpoints
from coopexp.synthesis.problem import Gains
from coopexp.synthesis.spec import AUTO_SLACK, Spec

ROOM = 1.01  # Of a target over the least level. With less, the solver takes more steps.
TIGHT = 1.003  # The same, for a patch that its borders hold above the target.
# Of modest gains over all before them, from which a patch asks for its own slack.
GAIN_GROWTH = 1.3


@dataclass(frozen=True, eq=False)
class Solution:
    """A patch's own gains at `t2`, and the multipliers, over `unit`, of the links it decided.

    No design of the whole network has a t² below `bound`.
    """

    t2: float
    bound: float
    links: Array
    mu: Array
    gains: list[Gains]

    @classmethod
    def of(cls, patch: Patch, point: Iterate, bound: float) -> Solution:
        """What is kept of a point: nothing of the halo."""
        gains = [rows(g, own) for g, own in zip(point.gains, patch.own, strict=True) if own.any()]
        mu = point.mu[patch.decided] / unit(patch.spec, point.t2)
        return cls(point.t2, bound, patch.links[patch.decided], mu, gains)

    @classmethod
    def load(cls, file: Path | None) -> Solution | None:
        """The solution in a file, if there is one."""
        kept = checkpoints.load(file)
        try:
            t2, bound, count = kept["head"].tolist()
            stacks = range(int(count))
            gains = [Gains(*(kept[f"{f.name}{k}"] for f in fields(Gains))) for k in stacks]
            return cls(t2, bound, kept["links"], kept["mu"], gains)
        except (KeyError, ValueError):
            return None

    def save(self, file: Path | None) -> None:
        """Keep it, if that is possible."""
        arrays = {f"{name}{k}": x for k, g in enumerate(self.gains) for name, x in vars(g).items()}
        head = [self.t2, self.bound, len(self.gains)]
        checkpoints.save(file, {"head": head, "links": self.links, "mu": self.mu, **arrays})


@dataclass(frozen=True, eq=False)
class Refusal:
    """No solution. The `blocking` estimators, if any, have none whatever the borders."""

    blocking: Array


@dataclass(frozen=True)
class Target:
    """The largest t² and the largest gain of the solutions so far."""

    t2: float = 0.0
    gain: float = 0.0

    def raised(self, solution: Solution) -> Target:
        """The target after one more solution."""
        return Target(max(self.t2, solution.t2), max(self.gain, largest_gain(solution.gains)))

    def needs_large_gains(self, point: Iterate, spec: Spec) -> bool:
        """Whether a point fits only by gains that are not modest."""
        wanted = spec.gain_limit == "auto" and spec.objective != "feasible"
        return wanted and largest_gain(point.gains) > GAIN_GROWTH * self.gain


def slack(spec: Spec) -> float:
    """The factor on the least t at which patches are solved."""
    return (
        1.0 if spec.objective == "feasible" else AUTO_SLACK if spec.gain_limit == "auto" else ROOM
    )


def solve_patch(patch: Patch, target: Target) -> Solution | Refusal:
    """The solution at the target if it fits there, or else at about the least t² that it needs."""
    spec, t2 = patch.spec, target.t2
    point = _fitted(patch, t2) if t2 else None
    if point and not target.needs_large_gains(point, spec):
        return Solution.of(patch, point, 0.0)

    relaxed = _least(patch.relaxed())
    if not relaxed.status.converged:
        return Solution.of(patch, point, 0.0) if point else _refusal(patch, relaxed.status)
    t2 = max(t2, slack(spec) ** 2 * relaxed.t2)
    # An optimum's P is nearly singular, and as a scale it invites large gains. So it comes last.
    point = (t2 > target.t2 and _fitted(patch, t2)) or point or _fitted(patch.resized(relaxed), t2)
    if not point and spec.objective != "feasible" and (least := _least(patch.at(t2))).gains:
        for room in (AUTO_SLACK if spec.gain_limit == "auto" else TIGHT, 1.1):
            t2 = max(t2, room**2 * least.t2)
            point = point or _fitted(patch, t2) or _fitted(patch.resized(least), t2)
    return Solution.of(patch, point, relaxed.t2) if point else Refusal(np.zeros(0, dtype=int))


def _refusal(patch: Patch, claim: Status) -> Refusal:
    members = np.concatenate([stack.members for stack in patch.stacks])
    shortfall = patch.relaxed().shortfall(MARGINS[0])
    return Refusal(
        members[:0] if shortfall is None else np.sort(members[blocking(shortfall, claim)])
    )


def _fitted(patch: Patch, t2: float) -> Iterate | None:
    """A point that holds at this t², from a rough solve if possible."""
    patch = patch.at(t2)
    for accuracy in (ROUGH, FAIR):
        if patch.holds(point := patch.fit(t2, MARGINS[2], accuracy)):
            return point
        if not point.gains:
            break
    return None


def _least(patch: Patch) -> Iterate:
    """The least t², solved again with a better scaling while the solver is in doubt."""
    for margin in MARGINS[:3]:
        point = patch.least(margin)
        if not point.gains or is_accurate(point.status, point.t2, patch.shares[0].t2):
            break
        patch = patch.resized(point)
    return point
