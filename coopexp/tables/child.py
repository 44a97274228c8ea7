"""Compiled parsers run in a child process: on a damaged file they can crash, hang or eat memory.

On Linux the child is a fork, which takes milliseconds. Elsewhere it is a new interpreter.
"""

from __future__ import annotations

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from coopexp.errors import InputError

T = TypeVar("T")

FORK = sys.platform == "linux"
SECONDS, BYTES_PER_SECOND = 60, 2**20
MEMORY, PACKING = 2**29, 4000  # Deflate packs about 1000 to 1, and a parser makes copies.
SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import _answer; "
    "sys.stdout.buffer.write(_answer(*pickle.load(sys.stdin.buffer)))"
)


def isolated(parse: Callable[..., T], path: Path, *arguments: Any) -> T:
    """`parse(path, *arguments)`. If it fails other than by `InputError`, that is a ValueError."""
    answer = (_forked if FORK else _spawned)((parse, path, *arguments), path.stat().st_size)
    try:
        result, error = pickle.loads(answer)  # Written by `_answer`, not taken from the file.
    except (EOFError, pickle.UnpicklingError):
        raise ValueError("the parser crashed on it, or did not finish") from None
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def _answer(parse: Callable[..., Any], *arguments: Any) -> bytes:
    try:
        return pickle.dumps((parse(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except InputError as error:
        return pickle.dumps((None, error))
    except Exception as error:
        return pickle.dumps((None, ValueError(str(error) or type(error).__name__)))


def _forked(call: tuple[Any, ...], size: int) -> bytes:
    source, sink = os.pipe()
    # Python warns that a fork may wait for another thread's lock. The alarm ends such a wait.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            os.close(source)
            _confine(size)
            with open(sink, "wb") as pipe:
                pipe.write(_answer(*call))
        finally:
            os._exit(0)
    os.close(sink)
    try:
        with open(source, "rb") as pipe:
            return pipe.read()
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _confine(size: int) -> None:
    """Limit this process by the size of the file, and let it die quietly."""
    import resource

    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(SECONDS + size // BYTES_PER_SECOND)
    with suppress(OSError, ValueError):  # There is no /proc, or a lower limit holds already.
        used = int(Path("/proc/self/statm").read_bytes().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY + PACKING * size,) * 2)


def _spawned(call: tuple[Any, ...], size: int) -> bytes:
    try:
        return subprocess.run(
            [sys.executable, "-P", "-c", SERVE],
            input=pickle.dumps(sys.path) + pickle.dumps(call),
            capture_output=True,
            timeout=SECONDS + size // BYTES_PER_SECOND,
        ).stdout
    except subprocess.TimeoutExpired:
        return b""
