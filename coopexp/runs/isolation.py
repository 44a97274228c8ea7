"""Run work in a process of its own, so that whatever it does to that process is survived."""

from __future__ import annotations

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable

INTERRUPTED = 130


def isolated(work: Callable[[], None]) -> str | None:
    """Do `work` in a forked child. Returns how the child died, or None if it ended well.

    A fork inherits the imported libraries, so it costs milliseconds. Where forking is missing
    or unsafe (Windows, macOS), the work runs here and only exceptions are survived.
    """
    if sys.platform != "linux":
        work()
        return None
    sys.stdout.flush()
    sys.stderr.flush()
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        status = 1
        try:
            work()
            status = 0
        except KeyboardInterrupt:
            status = INTERRUPTED
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(status)
    try:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except KeyboardInterrupt:
        os.kill(child, signal.SIGTERM)
        os.waitpid(child, 0)
        raise
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    if status < 0:
        hint = " (out of memory?)" if -status in (signal.SIGKILL, signal.SIGABRT) else ""
        return f"Its process was killed by {signal.Signals(-status).name}{hint}."
    return f"Its process exited with status {status}." if status else None
