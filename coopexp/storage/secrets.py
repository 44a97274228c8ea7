"""Keep the password in a tracking address out of everything that is stored or shown."""

from __future__ import annotations

import re
from typing import Any


def redacted(content: Any) -> Any:
    """`content` with `***` for the password of any address in it.

    >>> redacted({"uri": "https://me:secret@localhost:5000"})
    {'uri': 'https://me:***@localhost:5000'}
    """
    if isinstance(content, dict):
        return {key: redacted(value) for key, value in content.items()}
    if isinstance(content, list):
        return [redacted(value) for value in content]
    return (
        re.sub(r"(://[^/:@\s]*:)[^/\s]+@", r"\1***@", content)
        if isinstance(content, str)
        else content
    )
