"""`coopexp ui`: the MLflow UI."""

from __future__ import annotations

import os
import subprocess
import sys

from coopexp.commands.loopback import free_port
from coopexp.errors import DONE, InputError
from coopexp.storage.secrets import redacted
from coopexp.tracking import address, library, store
from coopexp.tracking.tracker import existing

# Neither background jobs nor the catalogue of language models is needed, and that is online.
OFFLINE = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "PYTHONWARNINGS": "ignore",
}


def ui(uri: str | None, port: int) -> int:
    """Serve the MLflow UI on loopback, until Ctrl-C."""
    tracker = existing(uri)
    if tracker.uri.startswith(("http://", "https://")):
        print(f"The runs are on a server, which has its own UI: {redacted(tracker.uri)}")
        return DONE
    port = free_port(port)
    tracker.prepare()
    print(
        f"The MLflow UI will be at http://127.0.0.1:{port} in a moment. Choose 'Model training' "
        f"there. Ctrl-C ends it.",
        flush=True,
    )
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    options += ["--uvicorn-opts", "--log-level warning"]
    if tracker.file:
        options += ["--artifacts-destination", store.artifact_folder(tracker.file).as_uri()]
    environment = os.environ | library.ENVIRONMENT | library.SILENCE | OFFLINE
    # Not among the arguments, where other users could read a password.
    environment["MLFLOW_BACKEND_STORE_URI"] = address.for_mlflow(tracker.place)
    command = [sys.executable, "-m", "mlflow", "server", *options]
    with subprocess.Popen(command, env=environment) as server:
        try:
            status = server.wait()
        except KeyboardInterrupt:  # Also a SIGTERM, which only this process may have got.
            server.terminate()
            server.wait()
            return DONE
    if status:
        raise InputError(f"MLflow's server ended with status {status}. Its reason is above.")
    return DONE
