"""Where a store is: from what the user wrote to what MLflow must be given."""

from __future__ import annotations

import functools
import os
import shutil
import tempfile
from multiprocessing.util import Finalize
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

DEFAULT, SQLITE = "mlflow.db", "sqlite:///"
SUFFIXES = (".db", ".sqlite", ".sqlite3")


def located(uri: str | None) -> Path | str:
    """The SQLite file that is meant, or else the address as it is.

    Without an address it is MLFLOW_TRACKING_URI, else the store of the working folder.
    """
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT
    if uri.startswith(SQLITE):
        return Path(unquote(uri.removeprefix(SQLITE).partition("?")[0])).absolute()
    if uri.startswith("file:"):
        path = local_path(uri)
    elif "://" in uri or uri in ("databricks", "databricks-uc"):
        return uri
    else:
        path = Path(os.path.expanduser(uri))
    if os.path.isfile(path / DEFAULT):
        return (path / DEFAULT).absolute()
    return path.absolute() if os.path.isfile(path) or path.suffix.lower() in SUFFIXES else uri


def local_path(uri: str) -> Path:
    """The path in a `file:` address."""
    return Path(url2pathname(urlsplit(uri).path))


def escaped(file: Path) -> str:
    """The address that `located` reads back as this file."""
    return SQLITE + file.as_posix().replace("%", "%25").replace("?", "%3F")


def for_mlflow(place: Path | str) -> str:
    """The address to connect to.

    SQLAlchemy 2.1 undoes the escapes of % and ?, while 2.0 and parts of MLflow do not, and end the
    path at a bare ?. So they are all given a link with a plain name, which SQLite follows.
    """
    if isinstance(place, str):
        return place
    if not {"%", "?"} & set(str(place)):
        return SQLITE + place.as_posix()
    try:
        return SQLITE + _link(place, os.getpid()).as_posix()
    except OSError:  # Windows may forbid links, but has no ? in its paths.
        from sqlalchemy import make_url

        decodes = make_url(f"{SQLITE}%25").database == "%"
        return escaped(place) if decodes else SQLITE + place.as_posix()


@functools.cache
def _link(file: Path, owner: int) -> Path:
    """A link that lasts as long as the process `owner`."""
    folder = tempfile.mkdtemp(prefix="coopexp-")
    Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)  # Unlike atexit, also in a fork.
    (link := Path(folder) / DEFAULT).symlink_to(file)
    return link
