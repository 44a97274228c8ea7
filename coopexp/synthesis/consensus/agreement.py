"""The state of the ADMM, which is all that a resumed design needs."""

from __future__ import annotations

import contextlib
import hashlib
import zipfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from coopexp import __version__
from coopexp.files import atomic
from coopexp.numerics.arrays import Array, entries
from coopexp.synthesis.problem import Problem


@dataclass
class Agreement:
    """`agreed` holds t² and each link's multiplier, and `prices` a dual variable for each copy.

    `best` is the agreement with the least t² at which every estimator has a solution. `history`
    has a row for each round: the primal and dual residual, the agreed t and the best t.
    """

    agreed: Array
    scale: Array
    prices: Array
    best: Array
    history: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @classmethod
    def start(cls, typical: Array, copies: int, file: Path | None) -> Agreement:
        """The state in `file` if there is one, and else the first."""
        if file and file.is_file():
            with (
                contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile),
                np.load(file, allow_pickle=False) as stored,
            ):
                return cls(**stored)
        return cls(typical, typical, np.zeros(copies), np.r_[np.inf, typical[1:]])

    def save(self, file: Path | None) -> None:
        """Keep the state, if that is possible."""
        if file:
            with contextlib.suppress(OSError), atomic(file) as path, path.open("wb") as stream:
                np.savez(stream, **asdict(self))


def checkpoint_file(folder: str | None, problem: Problem) -> Path | None:
    """A name that only this problem has."""
    if folder is None:
        return None
    w, part = problem.wiring, problem.network.partition
    matrices = [x for M in (w.A, w.B, w.C, w.N, problem.W) for x in entries(M)]
    digest = hashlib.sha256(repr([__version__, replace(problem.spec, weight=1)]).encode())
    for array in (*matrices, w.r, part.estimator, part.reader):
        digest.update(array.tobytes() + b"|")
    return Path(folder) / f"{digest.hexdigest()[:24]}.npz"
