"""Draw every figure of the README and the docs again: python docs/figures.py

The benchmark's figure is drawn from its kept results. The screenshot needs Chromium on PATH.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "docs" / "figures"
COOPEXP = [sys.executable, "-m", "coopexp"]
RUNS = {
    "experiment=paper": ["fig1_estimators", "fig2_extended_graph", "fig3_estimates"],
    "experiment=unlinked": ["error_norm:unlinked"],
    "experiment=paper pipeline=deploy deployment.delay=0.05 deployment.loss=0.1 "
    "deployment.failures=[{link:[3,1],at:10}]": ["deployed"],
    "experiment=tradeoff": ["level_links", "level_order"],
    "experiment=frontier": ["gamma_omega"],
    "-m synthesis=multipliers,joint partition=measured,overlap graph=overlap "
    "synthesis.gain_limit=10,100 tracking.enabled=true": [],
}


def draw_runs() -> None:
    for k, (overrides, names) in enumerate(RUNS.items()):
        settings = [f"hydra.run.dir={k}", f"hydra.sweep.dir={k}", "tracking.enabled=false"]
        subprocess.run([*COOPEXP, "run", *settings, *overrides.split()], check=True)
        for name in names:
            source, target = name.split(":")[0], name.split(":")[-1]
            shutil.copyfile(f"{k}/figures/{source}.png", TARGET / f"{target}.png")


def screenshot(browser: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([*COOPEXP, "ui", "--port", str(port)], start_new_session=True)
    try:
        for _ in range(120):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.5)
        columns = [f"metrics.`{key}`" for key in ("gamma", "omega", "error_energy", "links")]
        columns += ["params.`partition`", "tags.`method`"]
        view = {
            "searchFilter": "tags.status = 'certified'",
            "orderByKey": "metrics.`gamma`",
            "orderByAsc": "true",
            "selectedColumns": ",".join(columns),
        }
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
        flags += "--disable-background-networking --disable-component-update --hide-scrollbars "
        flags += "--user-data-dir=profile --window-size=1700,640 --virtual-time-budget=20000"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        page = f"http://127.0.0.1:{port}/#/experiments/1/runs?{urlencode(view)}"
        command = [browser, *flags.split(), offline, f"--screenshot={TARGET / 'mlflow.png'}", page]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


if __name__ == "__main__":
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    TARGET.mkdir(exist_ok=True)
    subprocess.run([sys.executable, ROOT / "benchmarks" / "scale.py", "--plot"], check=True)
    shutil.copyfile(ROOT / "benchmarks" / "results" / "scale.png", TARGET / "scale.png")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        draw_runs()
        if chromium := shutil.which("chromium") or shutil.which("google-chrome"):
            screenshot(chromium)
        else:
            print("Chromium is not on PATH, so mlflow.png stays as it is.")
