"""Where a broker is, and how to log in."""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from coopexp.errors import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}
USERNAME, PASSWORD = "COOPEXP_MQTT_USERNAME", "COOPEXP_MQTT_PASSWORD"
LOGIN = f"{USERNAME} and {PASSWORD}, or a file named by --credentials"
LOOPBACK = ("127.0.0.1", "::1", "localhost")


@dataclass(frozen=True)
class Broker:
    """With `tls`, its certificate is checked against `ca`, or else the system's authorities."""

    host: str
    port: int
    tls: bool = False
    ca: str | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def at(cls, url: str, ca: str | None = None, credentials: str | None = None) -> Broker:
        """No message repeats the address, which may hold a secret by mistake."""
        if "@" in url:
            raise InputError(
                f"--broker may not hold a name or password, as anyone can read it in the list of "
                f"processes. Use {LOGIN}."
            )
        try:
            parts = urlsplit(url)
            port = PORTS[parts.scheme] if parts.port is None else parts.port
            more = parts.path.strip("/") or parts.query or parts.fragment
            if parts.scheme not in PORTS or not parts.hostname or not port or more:
                raise ValueError
            parts.hostname.encode("idna")
        except (KeyError, ValueError):
            raise InputError(
                "Give --broker as mqtt://HOST[:PORT] or mqtts://HOST[:PORT]."
            ) from None
        if ca and parts.scheme != "mqtts":
            raise InputError("--ca is for TLS, so give --broker as mqtts://HOST[:PORT].")
        return cls(parts.hostname, port, parts.scheme == "mqtts", ca, *_login(credentials))

    @property
    def exposed(self) -> bool:
        """Whether the password crosses a network in the clear."""
        return bool(self.password) and not self.tls and self.host not in LOOPBACK

    def context(self) -> ssl.SSLContext:
        """It checks the certificate, and the name in it."""
        try:
            return ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            cause = "it has no certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"--ca {self.ca}: {cause}. Give a PEM file.") from None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' * self.tls}://{host}:{self.port}"


def _login(file: str | None) -> tuple[str | None, str | None]:
    if file is None:
        username, password = (os.environ.get(name) or None for name in (USERNAME, PASSWORD))
        if password and not username:
            raise InputError(f"{PASSWORD} is set, so set {USERNAME} too.")
        return username, password
    with Path(file).expanduser().open("rb") as content:
        data = content.read(2**16)
    try:
        username, password = data.decode("utf-8-sig").replace("\r\n", "\n").rstrip("\n").split("\n")
    except ValueError:
        raise InputError(
            f"--credentials {file} must have two lines of UTF-8: the name, and then the password."
        ) from None
    return username, password
