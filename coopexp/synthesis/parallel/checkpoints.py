"""Arrays kept on disk, from which a design that was cut off resumes."""

from __future__ import annotations

import contextlib
import hashlib
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coopexp import __version__
from coopexp.errors import InputError
from coopexp.files import atomic
from coopexp.numerics.arrays import Array, entries
from coopexp.parameters import METHOD
from coopexp.synthesis.problem import Problem


def place(folder: str | None, problem: Problem, *settings: object) -> Path | None:
    """A path in `folder` that only this problem has, with these settings."""
    if folder is None:
        return None
    if not isinstance(folder, str | Path):
        raise InputError(f"{METHOD.checkpoint} must be a folder or null, not {folder!r}.")
    w, network = problem.wiring, problem.network
    matrices = [x for M in (w.A, w.B, w.C, w.N, problem.W, w.Dv) for x in entries(M)]
    words = [__version__, replace(problem.spec, weight=1), network.plant.period, *settings]
    digest = hashlib.sha256(repr(words).encode())
    for array in (*matrices, w.r, network.partition.estimator, network.partition.reader):
        digest.update(array.tobytes() + b"|")
    return Path(folder) / digest.hexdigest()[:24]


def save(file: Path | None, arrays: Mapping[str, Any]) -> None:
    """Keep the arrays, if that is possible."""
    if file:
        with contextlib.suppress(OSError), atomic(file) as path, path.open("wb") as stream:
            np.savez(stream, **arrays)


def load(file: Path | None) -> dict[str, Array]:
    """The kept arrays; none if the file is missing or damaged."""
    if file:
        with (
            contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile),
            file.open("rb") as stream,
            np.load(stream, allow_pickle=False) as stored,
        ):
            return dict(stored)
    return {}
