"""Results kept by the content of their inputs, so that a sweep computes nothing twice."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from filelock import FileLock

from coopexp.numerics.arrays import entries
from coopexp.storage.folder import versions


def digest(*contents: Any) -> str:
    """A hash of records, arrays and plain data, by value."""
    state = hashlib.sha256()

    def feed(item: Any) -> None:
        if dataclasses.is_dataclass(item):
            feed([getattr(item, f.name) for f in dataclasses.fields(item)])
        elif sp.issparse(item):
            feed([[int(side) for side in item.shape], *entries(item.sorted_indices())])
        elif isinstance(item, np.ndarray):
            values = item.astype(float if item.dtype.kind == "f" else np.int64)
            state.update(str(item.shape).encode() + values.tobytes())
        elif isinstance(item, list):
            state.update(b"[")
            for part in item:
                feed(part)
            state.update(b"]")
        else:
            state.update(json.dumps(item, default=str).encode() + b",")

    feed(list(contents))
    return state.hexdigest()[:24]


@functools.cache
def code_digest() -> str:
    """The package versions, and this package's source: a checkout changes within one version."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest(versions(), [hashlib.sha256(file.read_bytes()).hexdigest() for file in sources])


def entry(
    settings: Mapping[str, Any], kind: str, inputs: list[Any], make: Callable[[Path], None]
) -> tuple[Path, bool] | None:
    """The folder that `make` fills for these inputs, and whether it was there already.

    Processes that want the same entry wait for the one that makes it. None if there is no cache.
    """
    if not settings["enabled"]:
        return None
    path = Path(settings["dir"]) / f"{kind}-{digest(code_digest(), inputs)}"
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_suffix(".lock"))
        lock.acquire()
    except OSError:  # A read-only working folder is no reason to fail.
        return None
    try:
        if path.is_dir():
            return path, True
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        make(draft)
        draft.rename(path)
        return path, False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        lock.release()
