"""NumPy's .npz and .npy files. Nothing in them is unpickled."""

from __future__ import annotations

import functools
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from coopexp.errors import InputError
from coopexp.tables.text import parsing
from coopexp.tables.variables import Variable, Variables, require_size


def read(path: Path) -> Variables:
    """The arrays of an archive, or the one matrix that `scipy.sparse.save_npz` wrote."""
    with parsing("It", "a NumPy archive"), zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        return {path.stem: Variable(functools.partial(_sparse, path))}
    return {name: Variable(functools.partial(_member, path, name)) for name in names}


def read_array(path: Path) -> Any:
    """The array of a .npy file."""
    with parsing(path.name, "a NumPy array"), path.open("rb") as file:
        return _array(file, path.name)


def _member(path: Path, name: str) -> Any:
    with (
        parsing(name, "a NumPy array"),
        zipfile.ZipFile(path) as archive,
        archive.open(f"{name}.npy") as file,
    ):
        return _array(file, name)


def _array(file: IO[bytes], name: str) -> Any:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    require_size(name, shape)
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickled Python object, which is never loaded, as that can run code. "
            f"Save a plain array, or save sparse matrices with scipy.io.savemat."
        )
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    return array.astype(str).ravel().tolist() if dtype.kind in "SU" else array


def _sparse(path: Path) -> Any:
    with parsing(path.name, "a SciPy sparse matrix"):
        with zipfile.ZipFile(path) as archive:
            stored = archive.getinfo("data.npy").file_size // np.dtype(float).itemsize
        require_size(path.name, _member(path, "shape"), stored)
        matrix = sp.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's compiled code trusts the indices.
        return matrix
