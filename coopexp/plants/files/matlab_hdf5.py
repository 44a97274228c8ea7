"""MATLAB's .mat files of version 7.3, which are HDF5 with every array transposed."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.plants.files.variables import Variable, Variables, opaque_object, parsing, require_size

KIND = "a MATLAB 7.3 file"


def read(path: Path, mark: str | None) -> Variables:
    """The variables, with fields of structs as `model.A`."""
    import h5py

    def members(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
        for key in group:
            # MATLAB's own bookkeeping starts with #, and a link may lead to another file.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node, name = group[key], prefix + key
            if "MATLAB_object_decode" in node.attrs:
                yield name, opaque_object(name, _class(node))
            elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
                yield from members(node, f"{name}.")
            else:
                yield name, Variable(functools.partial(load, node.name, name))

    def load(address: str, name: str) -> Any:
        with parsing(name, f"a variable of {KIND}"), h5py.File(path, "r") as file:
            return _value(file[address], name)

    with parsing("It", KIND), h5py.File(path, "r") as file:
        return dict(members(file, ""))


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
