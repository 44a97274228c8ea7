"""A controller's weights and limits, as a table of a run folder. Its F is among the gains."""

from __future__ import annotations

import numpy as np

from coopexp import parquet
from coopexp.estimator.feedback import Feedback
from coopexp.numerics.arrays import Array, Sparse
from coopexp.parquet import Table
from coopexp.storage.folder import RunFolder

QUANTITIES = ["Q", "R", "low", "high"]


def write_feedback(law: Feedback | None, folder: RunFolder) -> None:
    """Write the diagonals of Q and R, and the limits. The kind of feedback goes to the summary."""
    folder.summary.feedback = ("state" if law.full_state else "output") if law else None
    if law is None:
        (folder.path / "control.parquet").unlink(missing_ok=True)
        return
    parts = [law.Q, law.R, *law.limits.T]
    which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    parquet.write(
        folder.path,
        "control",
        quantity=parquet.labels(QUANTITIES, which),
        index=np.concatenate([np.arange(len(part)) for part in parts]),
        value=np.concatenate(parts),
    )


def stored_limits(folder: RunFolder) -> Array:
    """Every low and high limit."""
    table = Table(folder.path, "control")
    return table.column("value", float)[table.choice("quantity", QUANTITIES) >= 2]  # type: ignore[no-any-return]


def read_feedback(folder: RunFolder, F: Sparse) -> Feedback | None:
    """The law with these gains, if the run has one."""
    if (kind := folder.summary.feedback) not in (None, "output", "state"):
        raise folder.damaged("feedback")
    if kind is None:
        return None
    table, (q, n) = Table(folder.path, "control"), F.shape
    which, index = table.choice("quantity", QUANTITIES), table.column("index", int)
    order = np.lexsort((index, which))
    whole = np.array([(k, i) for k, size in enumerate([n, q, q, q]) for i in range(size)])
    if not np.array_equal(np.c_[which, index][order], whole):
        raise table.damaged("it must have one Q for each state, and one R, low and high by input")
    Q, R, low, high = np.split(table.column("value", float)[order], n + q * np.arange(3))
    if not (low < high).all():
        raise table.damaged("each low limit must be below its high one")
    return Feedback(F, Q, R, np.c_[low, high], kind == "state")
