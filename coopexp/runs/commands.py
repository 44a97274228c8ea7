"""The small commands. Each returns its exit status."""

from __future__ import annotations

import os
import socket
import sys
from pathlib import Path

from coopexp.analysis.certificate import Verdict, check
from coopexp.errors import Failed, InputError, is_number
from coopexp.runs import store, tracking
from coopexp.runs.folder import RunFolder
from coopexp.runs.outcome import DONE, NO_DESIGN
from coopexp.runs.secrets import redacted


def verify(run: str) -> int:
    """Repeat the certificate check from a run folder's files alone."""
    folder = RunFolder.open(run)
    summary = folder.summary
    if summary.status != "certified" and not (folder.has("gains") and "gamma" in summary.metrics):
        print(f"{run} has no certificate: it is {summary.status}. {summary.reason or ''}".strip())
        return NO_DESIGN
    if not (verdict := stored_verdict(folder)):
        print(f"The certificate does not hold: {verdict.reason}.")
        return NO_DESIGN
    gamma, omega = summary.metrics["gamma"], summary.metrics["omega"]
    claim = f"α = {summary.alpha:g}, γ = {gamma:.6g}, ω = {omega:.6g}"
    print(f"The certificate holds: P ≻ 0, W ⪰ 0 and (★), with {claim}.")
    return DONE


def stored_verdict(folder: RunFolder) -> Verdict:
    """Whether a folder's files prove what its summary claims."""
    try:
        design = store.read_design(folder)
    except Failed as error:
        return Verdict(False, str(error).rstrip("."))
    verdict, stated = check(design), folder.summary.metrics.get("level", design.level)
    if verdict and not (is_number(stated) and stated >= design.level * (1 - 1e-9)):
        return Verdict(False, f"the level is {design.level:.6g}, not the stated {stated}")
    return verdict


def figures(run: str, output: str | None) -> int:
    """Draw a run's figures again from its Parquet files."""
    from coopexp.reports.graphs import draw_network
    from coopexp.reports.trajectories import draw_deployed, draw_simulation

    folder = RunFolder.open(run)
    network, target = store.read_network(folder.path), Path(output or folder.path / "figures")
    draw_network(network, target)
    if folder.has("trajectories"):
        draw_simulation(
            network.partition, ideal := store.read_simulation(folder, network.partition), target
        )
        if folder.has("deployed"):
            draw_deployed(ideal, *store.read_error_norm(folder, "deployed"), target)
    print(f"figures: {target}")
    return DONE


def track(runs: list[str], uri: str | None, experiment: str | None) -> int:
    """Log run folders or sweeps. One that is logged already is not logged twice."""
    from coopexp.runs.sweep import Sweep

    for run in runs:
        if (Path(run) / "sweep.json").is_file():
            sweep = Sweep.open(Path(run))
            if not sweep.points:
                raise InputError(f"The sweep in {run} did not finish. Run its command again.")
            sweep.experiment = experiment or sweep.experiment
            tracker = _tracker(uri, sweep.folders()[0])
            sweep.log(tracker)
            logged = sweep.mlflow_run_id
        else:
            folder = RunFolder.open(run)
            tracker = _tracker(uri, folder)
            tracker.log(folder, experiment or folder.config()["tracking"]["experiment"])
            logged = folder.summary.mlflow_run_id
        print(f"{run}: MLflow run {logged} at {redacted(tracker.uri)}")
    return DONE


def _tracker(uri: str | None, folder: RunFolder) -> tracking.Tracker:
    stored = folder.config()["tracking"]["uri"]
    if not uri and stored and ":***@" in stored:
        raise InputError(f"The password for {stored} is not stored. Give the address with --uri.")
    return tracking.Tracker(uri or stored)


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
