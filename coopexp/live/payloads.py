"""Numbers and JSON as they stand in a message."""

from __future__ import annotations

import json
import math
import re
from typing import Any

from coopexp.logs.codes import HUGE

MAX_BYTES = 2**16  # Of a reading. No more is parsed, so that none can hold up a sample.
BARE = re.compile(rb"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*")


class Ignored(Exception):
    """A message that is not used, with the word under which it is counted."""

    def __init__(self, why: str) -> None:
        super().__init__(why)
        self.why = why


def encoded(content: Any) -> bytes:
    """Strict JSON, whose digits give each number back exactly."""
    return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


def decoded(payload: bytes) -> Any:
    """The JSON's content."""
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        raise Ignored("malformed") from None


def reading(payload: bytes, field: str | None = None) -> tuple[float, int | None]:
    """The value and its sample, if it names one. A `value` of null is NaN: there is no reading.

    A `field` is a key of someone else's JSON, with dots between nested keys.

    >>> reading(b"21.5"), reading(b'{"value": 2, "sample": 7}'), reading(b'{"a": {"b": 1}}', "a.b")
    ((21.5, None), (2.0, 7), (1.0, None))
    """
    if len(payload) > MAX_BYTES:
        raise Ignored("huge")
    if field:
        return _number(_entry(decoded(payload), field)), None
    if BARE.fullmatch(payload):
        return _number(float(payload)), None
    value = _entry(content := decoded(payload), "value")
    if (sample := content.get("sample")) is not None and type(sample) is not int:
        raise Ignored("malformed")
    return math.nan if value is None else _number(value), sample


def _entry(content: Any, field: str) -> Any:
    if isinstance(content, dict):
        if field in content:
            return content[field]
        key, dot, rest = field.partition(".")
        if dot:
            return _entry(content.get(key), rest)
    raise Ignored("malformed")


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < HUGE:
        raise Ignored("malformed")
    return float(value)
