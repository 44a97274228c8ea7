"""Work in another process: it goes on beside this one, which survives whatever it does there."""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import signal
import sys
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import Connection, Pipe
from multiprocessing.util import Finalize
from typing import Any

from coopexp.errors import INTERRUPTED

CAN_FORK = sys.platform == "linux"  # On macOS it is unsafe, and Windows lacks it.
_ANNOUNCEMENT = b""  # No pickle is empty.
_parent: list[Connection] = []


class Died(Exception):
    """The worker's process ended. The message says how."""


def spare_core() -> bool:
    """Whether a worker can run while this process does."""
    return CAN_FORK and len(os.sched_getaffinity(0)) > 1


def announce() -> None:
    """From within a worker, tell `Worker.announces` that the work has reached its last part."""
    for connection in _parent:
        with contextlib.suppress(ConnectionError):
            connection.send_bytes(_ANNOUNCEMENT)


class Worker:
    """A fork, which inherits the imported libraries and keeps its caches from call to call.

    It calls `first` at once. If it is `steady`, Ctrl-C does not stop it.
    """

    def __init__(self, first: Callable[[], object] | None = None, *, steady: bool = False) -> None:
        self.connection, theirs = Pipe()
        arguments = theirs, self.connection, first, steady
        self.process = get_context("fork").Process(target=_serve, args=arguments)
        gc.freeze()  # On either side, a collection would copy the pages of all that is shared.
        self.process.start()
        theirs.close()
        self.answer: list[bytes] = []
        # It runs before multiprocessing waits for the worker, also in a launcher's own process.
        Finalize(None, self.connection.close, exitpriority=0)

    def start(self, work: Callable[[], object]) -> None:
        """Hand over work, which must be picklable and raise nothing."""
        with contextlib.suppress(ConnectionError):  # `result` finds out why.
            self.connection.send(work)

    def announces(self, *, wait: bool = True) -> bool:
        """Whether the work calls `announce` before it ends. Without `wait`, whether it has."""
        if not self.answer and (wait or self.connection.poll()):
            with contextlib.suppress(EOFError, ConnectionError):
                self.answer.append(self.connection.recv_bytes())
        return self.answer == [_ANNOUNCEMENT]

    def result(self) -> Any:
        """Wait for what the work returns."""
        while self.announces():
            self.answer.clear()
        if self.answer:
            return pickle.loads(self.answer.pop())
        self.process.join()
        status = self.process.exitcode or 0
        if status == INTERRUPTED:
            raise KeyboardInterrupt
        if status < 0:
            hint = " (out of memory?)" if -status in (signal.SIGKILL, signal.SIGABRT) else ""
            raise Died(f"Its process was killed by {signal.Signals(-status).name}{hint}.")
        raise Died(f"Its process exited with status {status}.")

    def dismiss(self, *, interrupt: bool = False) -> None:
        """End the worker: after its work, or with `interrupt` as Ctrl-C would."""
        if interrupt:
            self.process.terminate()
        with contextlib.suppress(OSError):
            self.connection.send(None)  # A later fork may keep the pipe open.
        self.connection.close()
        self.process.join()

    def kill(self) -> None:
        """End the worker at once."""
        self.process.kill()
        self.dismiss()


def _serve(
    connection: Connection, other_end: Connection, first: Callable[[], object] | None, steady: bool
) -> None:
    other_end.close()
    _parent[:] = [connection]
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, signal.SIG_IGN if steady else signal.default_int_handler)
    for name in (signal.SIGUSR1, signal.SIGUSR2):  # A cluster's warnings are for the job itself.
        if callable(signal.getsignal(name)):
            signal.signal(name, signal.SIG_IGN)
    gc.set_threshold(50_000)
    try:
        if first:
            first()
        with contextlib.suppress(EOFError, ConnectionError):
            while work := connection.recv():
                connection.send(work())
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)  # A solver may still be running on its thread.
