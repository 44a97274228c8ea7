"""Draw every figure of the README and the docs again: python docs/figures.py

The benchmark's figure is drawn from its kept results. The screenshot needs the `docs` extra,
and Chromium on PATH.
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
from importlib.util import find_spec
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


def browse(browser: str, address: str) -> None:
    from playwright.sync_api import sync_playwright

    view = {
        "workflowType": "machine_learning",
        "searchFilter": "tags.status = 'certified'",
        "orderByKey": "metrics.`gamma`",
        "orderByAsc": "true",
    }
    toggled = ["Dataset", "Source", "Models", "gamma", "omega", "error_energy", "links"]
    toggled += ["partition", "synthesis", "synthesis.gain_limit"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=["--disable-quic"])
        page = chromium.new_page(viewport={"width": 1600, "height": 560})
        # Nothing but the store is asked, not even MLflow's assistant.
        page.route(
            lambda url: not url.startswith(address) or "assistant" in url, lambda r: r.abort()
        )
        page.add_init_script(
            "localStorage['mlflow.assistant.fab.autoOpenedOnFirstLoad_v1'] = 'true'"
        )
        page.goto(f"{address}/#/experiments/1/runs?{urlencode(view)}")
        page.get_by_role("link", name="synthesis=joint").first.wait_for()
        for column in toggled:
            page.get_by_role("button", name="Columns", exact=True).click()
            page.get_by_placeholder("Search columns").fill(column)
            page.wait_for_timeout(400)
            page.locator("strong", has_text=column).first.click()
            page.keyboard.press("Escape")
            page.wait_for_timeout(600)
        page.screenshot(path=TARGET / "mlflow.png")


def screenshot(browser: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([*COOPEXP, "ui", "--port", str(port)], start_new_session=True)
    try:
        for _ in range(120):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.5)
        browse(browser, f"http://127.0.0.1:{port}")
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
        chromium = shutil.which("chromium") or shutil.which("google-chrome")
        if chromium and find_spec("playwright"):
            screenshot(chromium)
        else:
            print("Chromium or the docs extra is missing, so mlflow.png stays as it is.")
