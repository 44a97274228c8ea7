"""Notices are warnings of the logger `coopexp`. Here they are kept or held back."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop the notices of work whose result the user does not get."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep the notices of work whose result may be used again."""
    notices: list[str] = []
    handler, logger = logging.Handler(logging.WARNING), logging.getLogger("coopexp")
    handler.emit = lambda record: notices.append(record.getMessage())  # type: ignore[method-assign]
    logger.addHandler(handler)
    try:
        yield notices
    finally:
        logger.removeHandler(handler)


def replay(notices: list[str]) -> None:
    """Give kept notices again."""
    for notice in notices:
        logging.getLogger("coopexp").warning("%s", notice)
