"""The check that a command's output destroys nothing that the command or a run was made from."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.plants.files.formats import files_of, set_of
from coopexp.storage.design import SIMULATED
from coopexp.storage.folder import RunFolder

MARKS = ("summary.json", "sweep.json")  # Of a run's folder, and of a sweep's.
RECORDS = (*MARKS, "config.yaml")
# A run may lack these tables, and would take a new file of such a name for its own.
OPTIONAL = ("inputs", "P0", "certificate", "gains", "history")


def refuse_overwriting(outputs: Iterable[Path], runs: Iterable[Path], **inputs: str | Path) -> None:
    """Refuse outputs that are, under any name, one of the `inputs` or a file of a run.

    A run's files are its own and those that its config names, such as the plant's. Beside the
    folders `runs`, any run or sweep counts that an output would land in.
    """
    targets = {Path(os.path.realpath(output)): output for output in outputs}
    homes = [t.parent for t in targets if any((t.parent / n).is_file() for n in MARKS)]
    kept = [(Path(path).expanduser(), f"the {role}") for role, path in inputs.items()]
    for run in dict.fromkeys([*runs, *homes]):
        kept += [(file, "one of the run's own tables") for file in _tables(run)]
        kept += [(run / name, "the run's record") for name in RECORDS if (run / name).exists()]
        with contextlib.suppress(InputError):  # A sweep has no config.
            for key, name in _texts(RunFolder.open(run).config()):
                files = _named(key, name, run, targets)
                kept += [(file, f"the run's {key}") for file in files]
    roles = {_identity(file): (file, role) for file, role in reversed(kept)}
    for target, output in targets.items():
        if found := roles.get(_identity(target)):
            raise InputError(
                f"Writing {output} would replace {found[1]}, {found[0]}. Choose another --output."
            )


def _identity(path: Path) -> object:
    """The same for all links to a file, and for all spellings of one that is yet to be made."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _tables(run: Path) -> list[Path]:
    statistics = run.glob("estimates_*.csv") if (run / "estimates.parquet").exists() else []
    reserved = (run / f"{name}.parquet" for name in OPTIONAL + SIMULATED)
    return [*run.glob("*.parquet"), *statistics, *reserved]


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Every text in a config, with its key: a user's own function may read a file too."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key)
    elif isinstance(value, str) and value:
        yield key, value


def _named(key: str, name: str, run: Path, targets: Iterable[Path]) -> list[Path]:
    """The files that a text of the run's config may name.

    A relative path starts from where the run was made, which is not stored. That is usually here
    or above the run; failing those, it may be above an output.
    """
    near, far = [Path(), *run.resolve().parents, run], [p for t in targets for p in t.parents]
    for bases in [near, far] if key.endswith(".path") else [near]:
        paths = [base / os.path.expanduser(name) for base in dict.fromkeys(bases)]
        found = list(filter(os.path.isfile, paths))
        if key == "plant.path":
            found += [file for path in paths for file in _matrix_files(path, run)]
        if found:
            return found
    return []


def _matrix_files(path: Path, run: Path) -> Iterator[Path]:
    """A plant's set of files, without those of no set that came later, such as earlier outputs."""
    with contextlib.suppress(OSError):
        files, ended = files_of(path), (run / "summary.json").stat().st_mtime
        for file in files:
            if len(files) == 1 or set_of(file) is not None or file.stat().st_mtime < ended:
                yield file
