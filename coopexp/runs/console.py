"""What the terminal shows while a run goes on."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 3.0  # Seconds of silence after which progress is worth a line.


class Console(logging.Handler):
    """Prints stages, notices and progress, and collects the notices.

    The library logs notices as warnings and progress as info.
    """

    def __init__(self, notices: list[str], *, quiet: bool = False) -> None:
        super().__init__(logging.INFO)
        self.notices, self.quiet = notices, quiet
        self.stage_name, self.began, self.spoke = "", 0.0, 0.0

    def say(self, line: str) -> None:
        """Print a line."""
        self.spoke = time.monotonic()
        if not self.quiet:
            print(line, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message not in self.notices:
                self.notices.append(message)
                self.say(f"note: {message}")
        elif getattr(record, "at_once", False) or time.monotonic() - self.spoke > PATIENCE:
            self._progress(message)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the package's log, and silence other libraries' warnings."""
        logger, done = logging.getLogger("coopexp"), threading.Event()

        def heartbeat() -> None:
            while not done.wait(1):
                if time.monotonic() - self.spoke > 4 * PATIENCE:
                    self._progress("still working")

        before = logger.level, logger.propagate
        logger.addHandler(self)
        logger.setLevel(logging.INFO)
        logger.propagate = False
        self.spoke = self.began = time.monotonic()
        thread = threading.Thread(target=heartbeat, daemon=True)
        thread.start()
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        finally:
            done.set()
            thread.join()
            logger.removeHandler(self)
            logger.setLevel(before[0])
            logger.propagate = before[1]

    def begin(self, stage: str) -> None:
        """A stage starts."""
        self.stage_name, self.began = stage, time.monotonic()

    def end(self, outcome: str) -> float:
        """The stage ends. Returns the seconds it took."""
        seconds = time.monotonic() - self.began
        self.say(f"{self.stage_name:<12}{seconds:6.1f} s  {outcome}".rstrip())
        return seconds

    def _progress(self, message: str) -> None:
        self.say(f"{self.stage_name:<12}{time.monotonic() - self.began:6.1f} s  … {message}")
