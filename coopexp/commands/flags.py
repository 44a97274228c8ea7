"""The flags that several commands share."""

from __future__ import annotations

from coopexp.errors import InputError


def columns_of(entries: list[str]) -> dict[str, str]:
    """The headers by name, from each --column."""
    if wrong := [entry for entry in entries if "=" not in entry]:
        raise InputError(f"--column {wrong[0]}: give NAME=HEADER, as in --column T1=Temperature.")
    return dict(entry.split("=", 1) for entry in entries)
