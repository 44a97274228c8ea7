"""The coordinator: hand out the patches wave by wave, keep their pieces, and join them."""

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
from coopexp.synthesis.lmi.search import accept, infeasible
from coopexp.synthesis.parallel import checkpoints
from coopexp.synthesis.parallel.pools import Lost, Pool, Workers
from coopexp.synthesis.patchwork.cutter import Cutter
from coopexp.synthesis.patchwork.layout import Layout
from coopexp.synthesis.patchwork.patch import Patch, unit
from coopexp.synthesis.patchwork.piece import Piece, Refusal, Target, settle, slack
from coopexp.synthesis.problem import Problem

log = logging.getLogger(__name__)

NOTABLE_LOSS = 1.02
REMEDY = (
    "Raise synthesis.halo or synthesis.size, or use synthesis=multipliers, which has no borders."
)


class Stuck(Failed):
    """A patch has no solution at the multipliers that its neighbours fixed."""


def solve(
    problem: Problem, size: int, halo: int, workers: Workers, checkpoint: str | None
) -> Design:
    """The checked design. Pieces stay in the `checkpoint` folder until the last one is done."""
    folder = checkpoints.place(checkpoint, problem, size, halo)
    quilt = Quilt(problem, Layout.of(problem.network, size, halo), folder)
    if quilt.pieces:
        log.warning("Resuming with %d of %d patches done.", len(quilt.pieces), len(quilt.layout))
    try:
        with workers.pool() as pool:
            quilt.fill(pool)
    except Lost as error:
        how = f"resume after {len(quilt.pieces)} patches" if folder else "start anew"
        raise Failed(f"{error} Restore the workers, and run the same command to {how}.") from None
    except (Failed, Infeasible):
        quilt.forget()
        raise
    design, verdict = accept(quilt.joined(), problem.spec)
    quilt.forget()
    if not verdict:
        raise Failed(f"The joined patches did not pass the certificate check: {verdict.reason}.")
    least = max(piece.bound for piece in quilt.pieces.values()) ** 0.5
    found = problem.spec.objective_of(design)
    if 0 < NOTABLE_LOSS * slack(problem.spec) * least < found:
        log.warning(
            f"The design holds, but the borders of its patches may have raised the objective from "
            f"{slack(problem.spec) * least:.4g} to {found:.4g}. {REMEDY}"
        )
    return design


class Quilt:
    """The pieces so far, by the number of their patch."""

    def __init__(self, problem: Problem, layout: Layout, folder: Path | None) -> None:
        self.problem, self.layout, self.folder = problem, layout, folder
        self.own = Groups(layout.patch, len(layout))
        kept = {p: Piece.load(self._file(p)) for p in range(len(layout))}
        self.pieces = {p: piece for p, piece in kept.items() if piece}

    def fill(self, pool: Pool) -> None:
        """Solve the patches that have no piece yet."""
        cutter, fixed = Cutter(self.problem), np.full(len(self.problem.network.links), np.nan)
        target = Target(1.0 if self.problem.spec.objective == "feasible" else 0.0)

        def tasks(wave: range, target: Target) -> Iterator[tuple[int, Patch, Target]]:
            for p in wave:
                if p not in self.pieces:
                    yield p, cutter.patch(self.layout.members(p), self.own.of(p), fixed), target

        for wave in self.layout.waves():
            for p, answer in pool.each(_numbered, tasks(wave, target)):
                self._keep(p, answer)
            for piece in (self.pieces[p] for p in wave):
                fixed[piece.links], target = piece.mu, target.raised(piece)

    def joined(self) -> Design:
        """The whole design, with every piece scaled up to the largest t²."""
        spec, pieces = self.problem.spec, [self.pieces[p] for p in range(len(self.layout))]
        t2 = max(piece.t2 for piece in pieces)
        gains = [
            replace(g, P=unit(spec, t2 / piece.t2) * g.P) for piece in pieces for g in piece.gains
        ]
        return self.problem.assembled(gains, t2)

    def forget(self) -> None:
        """Remove the kept pieces."""
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _keep(self, p: int, answer: Piece | Refusal) -> None:
        if isinstance(answer, Refusal):
            if answer.blocking.size:
                raise infeasible(self.problem, answer.blocking)
            own, names = self.own.of(p), self.problem.network.partition.names
            who = listing((names[k] for k in own), len(own), most=3)
            raise Stuck(f"The patch of estimators {who} found no solution within its borders.")
        answer.save(self._file(p))
        self.pieces[p] = answer
        log.info("%d of %d patches done", len(self.pieces), len(self.layout))

    def _file(self, p: int) -> Path | None:
        return self.folder and self.folder / f"{p}.npz"


def _numbered(p: int, patch: Patch, target: Target) -> tuple[int, Piece | Refusal]:
    return p, settle(patch, target)
