"""The state of the ADMM, which is all that a resumed design needs."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.parallel import checkpoints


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
        if set(kept := checkpoints.load(file)) == {f.name for f in fields(cls)}:
            return cls(**kept)
        return cls(typical, typical, np.zeros(copies), np.r_[np.inf, typical[1:]])

    def save(self, file: Path | None) -> None:
        """Keep the state, if that is possible."""
        checkpoints.save(file, asdict(self))
