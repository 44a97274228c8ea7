"""Results kept by the content of their inputs, so that a sweep computes nothing twice."""

from __future__ import annotations

import ast
import contextlib
import dataclasses
import functools
import hashlib
import json
import shutil
import site
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from filelock import FileLock

from coopexp.files import write_json
from coopexp.notices import recorded, replay
from coopexp.numerics.arrays import entries
from coopexp.storage.folder import versions

T = TypeVar("T")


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


def foreign_digest(targets: Iterable[str]) -> str:
    """The source of users' functions: their modules, and those of their own that these import.

    An installed library counts only if it holds such a function itself.
    """
    queue = [
        name for target in targets if not (name := target.rpartition(".")[0]).startswith("coopexp.")
    ]
    homes, sources = {name.partition(".")[0] for name in queue}, {}
    libraries = (*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages())
    while queue:
        if (name := queue.pop()) in sources or (top := name.partition(".")[0]) == "coopexp":
            continue
        sources[name] = ""
        with contextlib.suppress(ImportError, ValueError, AttributeError, OSError, SyntaxError):
            spec: Any = find_spec(top)
            if top in homes or not (spec.origin or "").startswith(libraries):
                spec = find_spec(name)
                text = Path(spec.origin or "").read_bytes()
                sources[name] = hashlib.sha256(text).hexdigest()
                queue += _imports(text, spec.parent)
    return digest(sorted(pair for pair in sources.items() if pair[1]))


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def remembered(
    directory: str | None,
    inputs: list[Any],
    compute: Callable[[], T],
    write: Callable[[T, Path], object] = lambda value, path: write_json(path / "value.json", value),
    read: Callable[[Path], T] = lambda path: json.loads((path / "value.json").read_bytes()),
) -> tuple[T, bool]:
    """The result for these inputs, with its notices, and whether it came from the cache.

    The first input names its kind. Processes that want one result wait for the one that makes it.
    """
    if directory is None:
        return compute(), False
    path = Path(directory) / f"{inputs[0]}-{digest(code_digest(), inputs)}"
    draft, lock = path.with_suffix(".part"), FileLock(path.with_suffix(".lock"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError:  # A read-only working folder is no reason to fail.
        return compute(), False
    try:
        if path.is_dir():
            replay(json.loads((path / "notices.json").read_bytes()))
            return read(path), True
        with recorded() as notices:
            value = compute()
        shutil.rmtree(draft, ignore_errors=True)
        write_json(draft / "notices.json", notices)
        if write(value, draft) is not False:  # It may find the result not worth keeping.
            draft.rename(path)
        return value, False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        lock.release()
