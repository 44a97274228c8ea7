"""Run work in another process, so that whatever it does to that process is survived."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import Connection, Pipe
from multiprocessing.process import BaseProcess
from multiprocessing.util import Finalize

INTERRUPTED = 130
HEAVY = 5.0  # Seconds of work after which a fresh process is worth the memory it gives back.

_worker: list[tuple[BaseProcess, Connection]] = []


def isolated(work: Callable[[], None]) -> Callable[[], str | None]:
    """Start `work` in a forked worker. The result waits for it, and says how it died, if it did.

    A fork inherits the imported libraries, and is kept for the next call, when its caches are
    warm. Where forking is missing or unsafe (Windows, macOS), only exceptions are survived.
    """
    if sys.platform != "linux":
        work()
        return lambda: None
    if not _worker:
        _worker.append(_fork())
    connection, start = _worker[0][1], time.monotonic()
    with contextlib.suppress(ConnectionError):  # `wait` finds out why.
        connection.send(work)

    def wait() -> str | None:
        try:
            connection.recv()
        except (EOFError, ConnectionError):
            return _cause(dismiss())
        except KeyboardInterrupt:
            dismiss(interrupt=True)
            raise
        if time.monotonic() - start > HEAVY:
            dismiss()
        return None

    return wait


def dismiss(*, interrupt: bool = False) -> int:
    """End the worker, if there is one, and return its exit code."""
    if not _worker:
        return 0
    child, connection = _worker.pop()
    if interrupt:
        child.terminate()
    connection.close()
    child.join()
    return child.exitcode or 0


def _fork() -> tuple[BaseProcess, Connection]:
    ours, theirs = Pipe()
    child = get_context("fork").Process(target=_serve, args=(theirs, ours))
    child.start()
    theirs.close()
    # It runs before multiprocessing waits for the worker, also in a launcher's own process.
    Finalize(None, ours.close, exitpriority=0)
    return child, ours


def _serve(connection: Connection, other_end: Connection) -> None:
    other_end.close()
    gc.freeze()  # Collecting the inherited objects would copy all their pages.
    gc.set_threshold(50_000)
    try:
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                connection.recv()()
                connection.send(None)
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)  # A solver may still be running on its thread.


def _cause(status: int) -> str:
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    if status < 0:
        hint = " (out of memory?)" if -status in (signal.SIGKILL, signal.SIGABRT) else ""
        return f"Its process was killed by {signal.Signals(-status).name}{hint}."
    return f"Its process exited with status {status}."
