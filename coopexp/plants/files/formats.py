"""One reader for each file format, and the tables that choose among them.

A reader only lists what a file holds. Which variable is A, and what to do about E, D and a
sample time, is decided once for all formats.
"""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from coopexp.errors import InputError, listing, suggestion
from coopexp.parameters import PLANT
from coopexp.plants.files import documents, market, npz, octave, run, tabular
from coopexp.tables import matlab
from coopexp.tables.archives import PACKED_SUFFIXES, unpacker_of
from coopexp.tables.formats import head_of
from coopexp.tables.text import encoding_of
from coopexp.tables.variables import Variable, Variables

Reader: TypeAlias = Callable[..., Variables]

MAX_BYTES = 2**32

# Files of several variables. What a file begins with counts for more than its suffix.
OCTAVE = re.compile(r"(.*[\r\n])?[ \t]*[#%] *name: *\w+\s+[#%] *type:", re.DOTALL)
BY_SUFFIX: dict[str, Reader] = {
    ".mat": matlab.read,
    ".npz": npz.read,
    ".xlsx": tabular.read_workbook,
    ".xlsm": tabular.read_workbook,
    ".json": documents.read_json,
    ".yaml": documents.read_yaml,
    ".yml": documents.read_yaml,
    ".parquet": run.read,
}
# Files of one matrix. Any other is delimited text, and model.A is the matrix A of a set.
ONE_MATRIX: dict[str, Callable[[Path], Any]] = {
    ".mtx": market.read,
    ".mm": market.read,
    ".npy": npz.read_array,
}
SUFFIXES = (*BY_SUFFIX, *ONE_MATRIX, *tabular.SUFFIXES)
MEMBER = re.compile(r"(?P<set>(.*[._ -])?)(?P<role>[a-e])(_?[cd])?", re.IGNORECASE)
ANY_MEMBER = re.compile(r"(?P<set>(.*?[._ -])??)(?P<role>(?i:[a-e])|B_?u|[GQR]n?)(?i:_?[cd])?")
# Pictures, prose and programs, which may bear a matrix's name without holding it.
NO_DATA = re.compile(r".*\.(png|jpe?g|svg|pdf|eps|fig|md|rst|tex|html|log|py|jl|ipynb|[cho])", re.I)
MATPOWER = re.compile(r"(.*[\r\n])?[ \t]*(function +)?mpc\b", re.DOTALL)


def load(path: Path, mark: str | None = None) -> Variables:
    """The variables of a file, or of a set of files. `mark` is the decimal mark, if known."""
    if path.is_dir():
        return _folder(path, mark)
    if not path.exists():
        if members := files_of(path):
            return _members(members, mark)
        files = _files(path.parent) if path.parent.is_dir() else []
        hint = suggestion(path.name, [f.name for f in files]) if files else "Check the path."
        raise InputError(f"There is no such file or folder. {hint}")
    reader = _reader(path, mark)
    if reader and (len(found := reader(path)) != 1 or set_of(path) is None):
        return found
    if set_of(path) is None and _suffix(path) not in SUFFIXES:
        raise InputError(f"Its format is not known. Save it as one of {', '.join(SUFFIXES)}.")
    return _members(files_of(path), mark)


def files_of(path: Path) -> list[Path]:
    """The files that `load` may read: a folder's, a set's by its name or a member, or one file."""
    if path.is_dir():
        return _files(path)
    if not path.exists():
        files = _files(path.parent) if path.parent.is_dir() else []
        prefixes = {f"{path.name}.", f"{path.name}_"}
        return [f for f in files if {set_of(f), set_of(f, ANY_MEMBER)} & prefixes]
    if (prefix := set_of(path)) is None:
        return [path]
    return [f for f in _files(path.parent) if set_of(f) in (prefix, None)]


def _folder(folder: Path, mark: str | None) -> Variables:
    if (folder / run.FILE).is_file():
        return run.read(folder / run.FILE)
    files = _files(folder)
    whole = [file for file in files if file.suffix.lower() in BY_SUFFIX]
    if not files:
        raise InputError("It holds no matrix files. Save one for each matrix: A.csv, B.csv, C.csv.")
    if not whole or any(set_of(file) is not None for file in files):
        return _members(files, mark)
    if len(whole) > 1:
        raise InputError(f"It holds {listing(f.name for f in whole)}. Name one in {PLANT.path}.")
    return load(whole[0], mark)


def _files(folder: Path) -> list[Path]:
    """The files that may hold matrices, without those that editors and macOS leave behind."""
    return [
        file
        for file in sorted(folder.iterdir())
        if _suffix(file) in SUFFIXES
        or re.fullmatch(r".+\.([A-EGQR]|Bu|[abe])", _unpacked(file).name)
        or (_suffix(file) in (".c", ".d") and _in_lower_case_set(file))
        if not file.name.startswith((".", "~$")) and not file.is_dir()
        if _unpacked(file) == file or not _unpacked(file).exists()
    ]


def _unpacked(file: Path) -> Path:
    return file.with_suffix("") if file.suffix.lower() in PACKED_SUFFIXES else file


def _in_lower_case_set(file: Path) -> bool:
    """Whether rod.c has a rod.a beside it, and so is no program."""
    A = _unpacked(file).with_suffix(".a")
    return any(Path(f"{A}{suffix}").exists() for suffix in ("", *PACKED_SUFFIXES))


def _suffix(file: Path) -> str:
    return _unpacked(file).suffix.lower()


def bare(name: str) -> str:
    """A file's name without the suffixes of its format.

    >>> bare("E.mtx.gz"), bare("rail.E")
    ('E', 'rail.E')
    """
    for suffixes in (PACKED_SUFFIXES, SUFFIXES):
        stem, dot, suffix = name.rpartition(".")
        name = stem if dot + suffix.lower() in suffixes else name
    return name


def set_of(file: Path, member: re.Pattern[str] = MEMBER) -> str | None:
    """What the names of a set share: 'rail.' for rail.A, '' for A.csv, None for notes.txt."""
    match = member.fullmatch(bare(file.name))
    return match["set"] if match else None


def _members(files: list[Path], mark: str | None) -> Variables:
    """One variable for each file, which keeps its suffix only to tell A.csv from A.mtx."""
    texts = [f for f in files if _suffix(f) in tabular.SUFFIXES and set_of(f) is not None]

    def matrix(file: Path) -> Any:
        if reader := _reader(file, mark):
            if len(found := reader(file)) != 1:
                raise InputError(f"{file.name} must hold one matrix. Or name it in {PLANT.path}.")
            return found.popitem()[1].value
        if _text(_head(file)).lstrip().lower().startswith("%%matrixmarket"):
            return market.read(file)
        if single := ONE_MATRIX.get(_suffix(file)):
            return single(file)
        return tabular.read_delimited(file, mark, lambda: (f for f in texts if f != file))

    times = Counter(bare(file.name) for file in files)
    names = [bare(f.name) if times[bare(f.name)] == 1 else f.name for f in files]
    loaders = (Variable(functools.partial(matrix, file)) for file in files)
    return _strangers(files) | dict(zip(names, loaders, strict=True))


def _strangers(files: list[Path]) -> Variables:
    """The matrices that a set has only in a format that is not known, such as E.xls."""
    members = filter(None, (ANY_MEMBER.fullmatch(bare(file.name)) for file in files))
    held = {(member["set"], member["role"].upper()) for member in members}
    found = {}
    for file in sorted(set(files[0].parent.iterdir()) - set(files)):
        if file.is_dir() or NO_DATA.fullmatch(file.name):
            continue
        for prefix in {prefix for prefix, _ in held if file.name.startswith(prefix)}:
            name = prefix + file.name.removeprefix(prefix).partition(".")[0]
            member = ANY_MEMBER.fullmatch(name)
            if member and member["set"] == prefix and (prefix, member["role"].upper()) not in held:
                found[name] = Variable.unreadable(
                    f"{file.name} belongs to the set, but its format is not known. Save it as "
                    f"one of {', '.join(SUFFIXES)}, or move it away."
                )
    return found


def _reader(file: Path, mark: str | None) -> Reader | None:
    head, reader = _head(file), BY_SUFFIX.get(_suffix(file))
    if matlab.MAGIC.match(head):
        reader = matlab.read
    elif OCTAVE.match(_text(head)):
        reader = octave.read
    elif MATPOWER.match(_text(head)):
        raise InputError(f"{file.name} is a MATPOWER case. Use {PLANT('grid')}.")
    textual = reader in (None, octave.read, documents.read_json, documents.read_yaml)
    if unpacker_of(file) and (not textual or _suffix(file) == ".npy"):
        raise InputError(f"{file.name} is packed, and only text is read that way. Unpack it.")
    return functools.partial(reader, mark=mark) if reader is tabular.read_workbook else reader


def _head(file: Path) -> bytes:
    if not file.is_file():
        raise InputError(f"{file.name} is not a regular file. Check {PLANT.path}.")
    if not 0 < (size := file.stat().st_size) <= MAX_BYTES:
        fault = f"has {size:,} bytes, and the limit is {MAX_BYTES:,}" if size else "is empty"
        raise InputError(f"{file.name} {fault}. Save the plant again, by itself.")
    return head_of(file)


def _text(head: bytes) -> str:
    return head.decode(encoding_of(head), errors="replace").removeprefix("\ufeff")
