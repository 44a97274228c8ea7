"""The port for a server that a command starts."""

from __future__ import annotations

import socket

from coopexp.errors import InputError


def free_port(port: int = 0) -> int:
    """This port of loopback if it is free, or for 0 any that is."""
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used ({error}). Choose another with --port."
        ) from None
