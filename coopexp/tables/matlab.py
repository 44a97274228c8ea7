"""MATLAB's .mat files. SciPy reads those up to version 7.2."""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.tables import matlab_hdf5
from coopexp.tables.child import isolated
from coopexp.tables.text import first_bytes, parsing
from coopexp.tables.variables import (
    MAX_ELEMENTS,
    Variable,
    Variables,
    opaque_object,
    require_size,
)

MAGIC = re.compile(rb"MATLAB.{118}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)", re.DOTALL)
MATRIX, COMPRESSED = 14, 15
ELEMENTS = {*range(1, 8), 9, *range(12, 19)}
MAX_UNPACKED_BYTES = 2**31


def read(path: Path) -> Variables:
    """The variables, with fields of structs as `model.A` and elements of arrays as `models.2`."""
    hdf5 = first_bytes(path, 128)[124:] in (b"\0\2IM", b"\2\0MI")
    import_module("h5py" if hdf5 else "scipy.io")  # Once here, not in every child.
    with parsing(path.name, "a MATLAB file"):
        return isolated(matlab_hdf5.variables if hdf5 else _variables, path)


def _variables(path: Path) -> Variables:
    from scipy.io import matlab

    found: Variables = {}
    with path.open("rb") as file:
        if tagged := matlab.matfile_version(file)[0] > 0:
            pieces = matlab.varmats_from_mat(file)
        else:  # Version 4 cannot be taken apart.
            pieces = [(path.name, io.BytesIO(path.read_bytes()))]
        for own, piece in pieces:
            if refused := _too_large(piece):
                found |= refused
                continue
            if tagged:
                content = piece.getbuffer()
                _require_intact(content[128:], "<" if content[126:128] == b"IM" else ">")
            try:
                with parsing(own, "a MATLAB variable" if tagged else "a MATLAB file"):
                    loaded = matlab.loadmat(piece, spmatrix=False)
            except InputError as error:  # SciPy fails on Octave's sparse logical matrices.
                found[own] = Variable.unreadable(str(error), opaque=True)
                continue
            for name, value in loaded.items():
                if not name.startswith("__"):
                    found.update(_flattened(name, value))
    return found


def _too_large(piece: IO[bytes]) -> Variables:
    from scipy.io import whosmat

    with suppress(TypeError):  # An object has no shape.
        for name, shape, kind in whosmat(piece):
            try:
                require_size(name, shape, 0 if kind in ("sparse", "logical") else None)
            except InputError as error:
                return {name: Variable.unreadable(str(error))}
    return {}


def _require_intact(content: memoryview, order: str) -> None:
    """Check the tags and checksums first: SciPy trusts them, and may return nonsense."""
    while content:
        kind, size = struct.unpack_from(f"{order}II", content)
        if kind >> 16:  # A small element keeps its size in the first word, its data in the second.
            kind, size = kind & 0xFFFF, 0
        data = content[8 : 8 + size]
        if kind not in ELEMENTS or len(data) < size:
            raise ValueError("one of its elements is incomplete or of no known type")
        if kind == MATRIX:
            _require_intact(data, order)
        elif kind == COMPRESSED:
            stream, unpacked = zlib.decompressobj(), 0
            for start in range(0, size, 2**16):
                unpacked += len(stream.decompress(data[start : start + 2**16]))
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"A variable unpacks to {unpacked:,} bytes, and the limit is "
                    f"{MAX_UNPACKED_BYTES:,}. Save the plant by itself, with sparse matrices."
                )
        content = content[8 + size + -size % 8 :]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if sp.issparse(value):
        if value.format == "csc":
            value.check_format()  # SciPy's compiled code trusts the indices.
        yield name, Variable.of(value)
    elif isinstance(value, MatlabOpaque):
        # SciPy files an object under 'None', and keeps its name and class in s0 and s2.
        fields = dict(zip(value.dtype.names, value.ravel()[0], strict=True))
        own, kind = fields.get("s0") or name, fields.get("s2") or fields.get("_Class", "")
        name, kind = (x.decode() if isinstance(x, bytes) else str(x) for x in (own, kind))
        yield name, opaque_object(name, kind)
    elif isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray):
        return
    elif value.dtype.kind == "U":
        yield name, Variable.of([text.strip() for text in value.ravel()])
    elif not value.dtype.hasobject:
        yield name, Variable.of(value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif not value.dtype.names and all(np.asarray(x).dtype.kind == "U" for x in value.flat):
        yield name, Variable.of(["".join(text.flat) for text in value.flat])
    elif value.size <= MAX_ELEMENTS:
        elements = value.ravel(order="F")
        for k in range(value.size):
            element = elements[k : k + 1] if value.dtype.names else elements[k]
            yield from _flattened(f"{name}.{k + 1}", element)
