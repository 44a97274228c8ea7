"""MATLAB's .mat files of version 7.3, which are HDF5 with every array transposed."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.tables.child import isolated
from coopexp.tables.text import parsing
from coopexp.tables.variables import (
    MAX_ELEMENTS,
    Variable,
    Variables,
    gathered,
    opaque_object,
    require_size,
)

Route: TypeAlias = tuple[str | int, ...]  # The fields and elements that lead to a variable.

KIND = "a MATLAB 7.3 file"
SMALL = 10_000  # Up to this many entries, loading a matrix costs less than another child process.


def variables(path: Path) -> Variables:
    """The variables of the file, which this process opens."""
    import h5py

    with h5py.File(path, "r") as file:
        return gathered(x for key, node in _fields(file) for x in _flattened(key, node, (key,)))


def _fields(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for key in group:
        # MATLAB's own bookkeeping starts with #, and a link may lead to another file.
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield key, group[key]


def _flattened(name: str, node: Any, route: Route) -> Iterator[tuple[str, Variable]]:
    if "MATLAB_object_decode" in node.attrs:
        yield name, opaque_object(name, _class(node))
    elif hasattr(node, "keys") and "MATLAB_sparse" not in node.attrs:
        for key, field in _fields(node):
            # In a struct array, each field is a list of references with no class of its own.
            if _refers(field) and not _class(field):
                for k, element in enumerate(_elements(field)):
                    own = f"{name}.{k + 1}.{key}" if field.size > 1 else f"{name}.{key}"
                    yield from _flattened(own, element, (*route, key, k))
            else:
                yield from _flattened(f"{name}.{key}", field, (*route, key))
    elif _refers(node) and any(_class(element) != "char" for element in _elements(node)):
        for k, element in enumerate(_elements(node)):
            yield from _flattened(f"{name}.{k + 1}", element, (*route, k))
    elif _size(node) > SMALL:
        yield name, Variable(functools.partial(_later, Path(node.file.filename), route, name))
    else:
        try:
            with parsing(name, f"a variable of {KIND}"):
                variable = Variable.of(_value(node, name))
        except InputError as error:
            variable = Variable.unreadable(str(error))
        yield name, variable


def _refers(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype.hasobject


def _elements(node: Any) -> list[Any]:
    """What a cell or a field of a struct array refers to, in MATLAB's order."""
    return [node.file[r] for r in _array(node, "").flat] if node.size <= MAX_ELEMENTS else []


def _size(node: Any) -> int:
    return int(node.size if hasattr(node, "size") else sum(f.size for _, f in _fields(node)))


def _later(path: Path, route: Route, name: str) -> Any:
    with parsing(name, f"a variable of {KIND}"):
        return isolated(_at, path, route, name)


def _at(path: Path, route: Route, name: str) -> Any:
    import h5py

    with h5py.File(path, "r") as node:
        for step in route:
            node = node[step] if isinstance(step, str) else _elements(node)[step]
        return _value(node, name)


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _value(node: Any, name: str) -> Any:
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node, name)
    if node.attrs.get("MATLAB_empty"):  # Its data are its dimensions.
        return np.zeros((0, 0))
    array = _array(node, name).T
    if _class(node) == "char":
        return ["".join(map(chr, row)).strip() for row in array]
    if _class(node) == "cell":
        parts = [node.file[reference] for reference in array.flat]
        if all(_class(part) == "char" for part in parts):
            return ["".join(_value(part, name)) for part in parts]
    if array.dtype.hasobject:
        raise InputError(f"{name} is a cell or struct array, not a matrix. Save it as a matrix.")
    return array


def _sparse(group: Any, name: str) -> Any:
    """Compressed columns. A matrix of zeros has neither `data` nor `ir`."""
    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    require_size(name, shape, group["data"].size if "data" in group else 0)
    if "data" not in group:
        return sp.csc_array(shape)
    data, rows, starts = (_array(group[key], name).ravel() for key in ("data", "ir", "jc"))
    matrix = sp.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    matrix.check_format()  # SciPy's compiled code trusts the indices.
    return matrix


def _array(dataset: Any, name: str) -> Any:
    if dataset.ndim > 1:
        require_size(name, dataset.shape[::-1])
    if dataset.external or dataset.is_virtual:
        raise ValueError("its data are in another file")
    array = dataset[()]
    return array["real"] + 1j * array["imag"] if array.dtype.names else array
