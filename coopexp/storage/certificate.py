"""A certificate's matrices and the weight, as a table of a run folder."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopexp import parquet
from coopexp.analysis.design import Certificate, Design, Leak
from coopexp.errors import Failed, InputError, is_number
from coopexp.network.network import Network
from coopexp.numerics.arrays import Sparse, assemble, entries
from coopexp.parquet import Table
from coopexp.storage.folder import RunFolder

LEAKS = ("leak", "input_leak")
MATRICES = ["P", "W", *(f"P_{name}" for name in LEAKS), "P_control"]


def write_certificate(design: Design, folder: RunFolder) -> None:
    """Write W, and each P with a block for each phase. The claim is in the summary."""
    claim, cycle = design.certificate, design.network.plant.readings.cycle
    proofs = {"P": claim} | {f"P_{name}": getattr(claim, name, None) for name in LEAKS}
    proofs["P_control"] = design.control_certificate
    matrices = {name: proof.P for name, proof in proofs.items() if proof} | {"W": design.W}
    parts = []
    for name, matrix in matrices.items():
        row, col, value = entries(matrix)
        size = matrix.shape[0] // (1 if name == "W" else cycle)
        which = np.full(len(row), MATRICES.index(name))
        parts.append((which, row // size, row % size, col % size, value))
    which, phase, row, col, value = map(np.concatenate, zip(*parts, strict=True))
    named = {"matrix": parquet.labels(MATRICES, which)} | ({"phase": phase} if cycle > 1 else {})
    parquet.write(folder.path, "certificate", **named, row=row, col=col, value=value)


def read_certificates(
    folder: RunFolder, network: Network
) -> tuple[Certificate | None, Certificate | None, Sparse]:
    """Those that the summary claims, of the estimators and of the closed loop, and W."""
    table = Table(folder.path, "certificate")
    summary = folder.summary
    slots = network.partition.size
    which, value = table.choice("matrix", MATRICES), table.column("value", float)
    # On a channel P is larger than W, and being definite it has an entry in every row.
    bound = np.where((which != 1) & (summary.format_version > 2), max(len(table), slots), slots)
    row, col, phase = table.index("row", bound), table.index("col", bound), 0 * which
    if "phase" in table.table.column_names:
        phase = table.index("phase", np.where(which == 1, 1, len(table) // slots + 1))

    def matrix(name: str) -> Sparse:
        x = which == MATRICES.index(name)
        least = 0 if name == "P_control" else slots  # The closed loop has no row for a bias.
        size = max(least, np.maximum(row, col)[x].max(initial=0) + 1)
        start, whole = size * phase[x], size * (phase[x].max(initial=0) + 1)
        return assemble(start + row[x], start + col[x], value[x], (whole, whole))

    control = None
    if summary.feedback and (level := summary.metrics.get("control_level")) is not None:
        if not is_number(level):
            raise folder.damaged("control_level")
        gamma, omega = (level * size for size in summary.reference)
        control = Certificate(matrix("P_control"), gamma, omega)
        _require_fit(network, control.P, phase.max(initial=0) + 1)
    P, claim = matrix("P"), [summary.metrics.get(key) for key in ("gamma", "omega")]
    if claim == [None, None]:
        if P.nnz:
            raise InputError(
                f"{folder.path} was stopped before its design was checked. Run it again."
            )
        return None, control, matrix("W")
    gains: list[Any] = [summary.metrics.get(name, 0) for name in LEAKS]
    gains = gains if summary.format_version > 2 else [0, 0]  # There it may be a user's own metric.
    if not all(map(is_number, claim + gains)) or min(gains) < 0:
        raise InputError(
            f"{folder.path / 'summary.json'} is damaged: α, γ and ω must be numbers, and a leak "
            f"at least 0. Restore it, or run again."
        )
    _require_fit(network, P, phase.max(initial=0) + 1)
    proofs = [matrix(f"P_{name}") for name in LEAKS]
    leaks = [
        Leak(M, gain) if gain and M.nnz else None for M, gain in zip(proofs, gains, strict=True)
    ]
    return Certificate(P, *claim, *leaks), control, matrix("W")  # type: ignore[arg-type]


def _require_fit(network: Network, P: Sparse, phases: int) -> None:
    """Before the check builds a system for a cycle or a delay that P cannot be meant for."""
    cycle, lag = network.plant.readings.cycle, network.channel.lag(network.plant.period)
    if phases != cycle:
        raise Failed(f"The sensors' cycle has {cycle:,} phases, and P has {phases:,}.")
    if len(network.links) and lag > P.shape[0]:
        raise Failed(f"P is too small for a delay of {lag:,} periods.")
