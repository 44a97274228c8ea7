"""The coordinator: hand out the patches batch by batch, keep their solutions, and join them."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopexp.analysis.design import Design
from coopexp.errors import Failed, Infeasible, listing
from coopexp.numerics.arrays import Groups
from coopexp.parameters import METHOD
from coopexp.synthesis.decomposition.layout import Layout
from coopexp.synthesis.decomposition.patch import Patch, unit
from coopexp.synthesis.decomposition.restriction import Restriction
from coopexp.synthesis.decomposition.subproblem import Refusal, Solution, Target, slack, solve_patch
from coopexp.synthesis.lmi.search import accept, infeasible
from coopexp.synthesis.parallel import checkpoints
from coopexp.synthesis.parallel.pools import Pool, Workers
from coopexp.synthesis.problem import Problem

log = logging.getLogger(__name__)

NOTABLE_LOSS = 1.02


class BorderFailure(Failed):
    """A patch has no solution at the multipliers that its neighbours fixed."""


def solve(
    problem: Problem, size: int, halo: int, workers: Workers, checkpoint: str | None
) -> Design:
    """The checked design. Solutions stay in the `checkpoint` folder until the last one is done."""
    folder = checkpoints.place(checkpoint, problem, size, halo)
    coordinator = Coordinator(problem, Layout.of(problem, size, halo), folder)
    if done := len(coordinator.solved):
        log.warning("Resuming with %d of %d patches done.", done, len(coordinator.layout))
    try:
        with workers.pool() as pool:
            coordinator.fill(pool)
    except (BorderFailure, Infeasible):
        coordinator.forget()
        raise
    design, verdict = accept(coordinator.joined(), problem.spec)
    coordinator.forget()
    if not verdict:
        raise Failed(f"The joined patches did not pass the certificate check: {verdict.reason}.")
    least = max(solution.bound for solution in coordinator.solved.values()) ** 0.5
    found = problem.spec.objective_of(design)
    if 0 < NOTABLE_LOSS * slack(problem.spec) * least < found:
        log.warning(
            f"The design holds, but the borders of its patches may have raised the objective from "
            f"{slack(problem.spec) * least:.4g} to {found:.4g}. Raise {METHOD.halo} or "
            f"{METHOD.size}, or use {METHOD('multipliers')}, which has no borders."
        )
    return design


class Coordinator:
    """The solutions so far, by the number of their patch."""

    def __init__(self, problem: Problem, layout: Layout, folder: Path | None) -> None:
        self.problem, self.layout, self.folder = problem, layout, folder
        self.own = Groups(layout.patch, len(layout))
        kept = {p: Solution.load(self._file(p)) for p in range(len(layout))}
        self.solved = {p: solution for p, solution in kept.items() if solution}

    def fill(self, pool: Pool) -> None:
        """Solve the patches that have no solution yet."""
        restriction = Restriction(self.problem)
        fixed = np.full(len(self.problem.multipliers.port), np.nan)
        target = Target(1.0 if self.problem.spec.objective == "feasible" else 0.0)

        def tasks(batch: range, target: Target) -> Iterator[tuple[int, Patch, Target]]:
            for p in batch:
                if p not in self.solved:
                    patch = restriction.patch(self.layout.members(p), self.own.of(p), fixed)
                    yield p, patch, target

        for batch in self.layout.batches():
            for p, answer in pool.each(_numbered, tasks(batch, target)):
                self._keep(p, answer)
            for solution in (self.solved[p] for p in batch):
                fixed[solution.links], target = solution.mu, target.raised(solution)

    def joined(self) -> Design:
        """The whole design, with every solution scaled up to the largest t²."""
        spec, solutions = self.problem.spec, [self.solved[p] for p in range(len(self.layout))]
        t2 = max(solution.t2 for solution in solutions)
        gains = [replace(g, P=unit(spec, t2 / s.t2) * g.P) for s in solutions for g in s.gains]
        return self.problem.assembled(gains, t2)

    def forget(self) -> None:
        """Remove the kept solutions."""
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _keep(self, p: int, answer: Solution | Refusal) -> None:
        if isinstance(answer, Refusal):
            if answer.blocking.size:
                raise infeasible(self.problem, answer.blocking)
            own, names = self.own.of(p), self.problem.network.partition.names
            who = listing((names[k] for k in own), len(own), most=3)
            raise BorderFailure(
                f"The patch of estimators {who} found no solution within its borders."
            )
        answer.save(self._file(p))
        self.solved[p] = answer
        log.info("%d of %d patches done", len(self.solved), len(self.layout))

    def _file(self, p: int) -> Path | None:
        return self.folder and self.folder / f"{p}.npz"


def _numbered(p: int, patch: Patch, target: Target) -> tuple[int, Solution | Refusal]:
    return p, solve_patch(patch, target)
