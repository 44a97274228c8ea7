"""Run work in another process, so that whatever it does to that process is survived."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

INTERRUPTED = 130
HEAVY = 5.0  # Seconds of work after which a fresh process is worth the memory it gives back.

_worker: list[tuple[int, Connection]] = []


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
        os.kill(child, signal.SIGTERM)
    connection.close()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _fork() -> tuple[int, Connection]:
    sys.stdout.flush()
    sys.stderr.flush()
    ours, theirs = Pipe()
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        ours.close()
        _serve(theirs)
    theirs.close()
    return child, ours


def _serve(connection: Connection) -> NoReturn:
    status = 1
    gc.freeze()  # Collecting the inherited objects would copy all their pages.
    gc.set_threshold(50_000)
    try:
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                connection.recv()()
                connection.send(None)
        status = 0
    except KeyboardInterrupt:
        status = INTERRUPTED
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _cause(status: int) -> str:
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    if status < 0:
        hint = " (out of memory?)" if -status in (signal.SIGKILL, signal.SIGABRT) else ""
        return f"Its process was killed by {signal.Signals(-status).name}{hint}."
    return f"Its process exited with status {status}."
