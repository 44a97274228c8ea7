"""Keep the password in an address out of everything that is stored or shown."""

from __future__ import annotations

import hashlib
import os
import re
from typing import Any

# After user: and up to the last @, unless that is a port and a path; or in a query.
PASSWORD = re.compile(
    r"(://[^/:@\s\[]*:)(?!\d+/)((?:(?!://)\S)+)(?=@)|([?&;](?:password|pwd)=)([^&;\s'\"]+)",
    re.IGNORECASE,
)
VARIABLE = re.compile(r"(?<!oc\.env:)COOPEXP_SECRET_[0-9A-F]+_\d+_")


def redacted(content: Any) -> Any:
    """`content` with `***` for the password of any address in it.

    >>> redacted({"uri": "https://me:secret@localhost:5000"})
    {'uri': 'https://me:***@localhost:5000'}
    """
    if isinstance(content, dict):
        return {key: redacted(value) for key, value in content.items()}
    if isinstance(content, list):
        return [redacted(value) for value in content]
    return PASSWORD.sub(r"\1\3***", content) if isinstance(content, str) else content


def is_redacted(uri: str | None) -> bool:
    """Whether this address has lost its password."""
    return any("***" in match for match in PASSWORD.findall(uri or ""))


def withdrawn(text: str) -> str:
    """`text` with each password moved to the environment, and that variable's name in its place.

    Hydra and its launchers write configs and overrides to files, but not the environment.
    """
    label = hashlib.sha256(redacted(text).encode(errors="replace")).hexdigest()[:8].upper()

    def withdraw(match: re.Match[str]) -> str:
        if "${" in (password := match[2] or match[4]):  # It is kept elsewhere already.
            return match[0]
        name = f"COOPEXP_SECRET_{label}_{len(names)}_"
        names.append(name)
        os.environ[name] = password
        return (match[1] or match[3]) + name

    names: list[str] = []
    return PASSWORD.sub(withdraw, text)


def interpolated(text: str) -> str:
    """What `withdrawn` gave, in the form in which OmegaConf reads the passwords back."""
    return VARIABLE.sub(r"${oc.env:\g<0>}", text)
