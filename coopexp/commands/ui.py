"""`coopexp ui`: the MLflow UI."""

from __future__ import annotations

import os
import socket
import sys

from coopexp.errors import InputError
from coopexp.runs.outcome import DONE
from coopexp.storage.secrets import redacted
from coopexp.tracking import tracker as tracking


def ui(uri: str | None, port: int) -> int:
    """Become the MLflow UI, on loopback."""
    uri = tracking.existing(uri).uri
    if uri.startswith(("http://", "https://")):
        print(f"The runs are on a server, which has its own UI: {redacted(uri)}")
        return DONE
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used ({error}). Choose another with --port."
        ) from None
    print(
        f"The MLflow UI will be at http://127.0.0.1:{port} in a moment. Choose 'Model training' "
        f"there. Ctrl-C ends it.",
        flush=True,
    )
    # Neither background jobs nor the catalogue of language models is needed, and that is online.
    offline = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    offline |= {"MLFLOW_ENABLE_AI_GATEWAY": "false", "PYTHONWARNINGS": "ignore"}
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    options += ["--backend-store-uri", uri, "--uvicorn-opts", "--log-level warning"]
    environment = os.environ | tracking.ENVIRONMENT | tracking.SILENCE | offline
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)
