"""Draw the figures of the README and the docs again. About 3 minutes.

python docs/figures.py                 all of them
python docs/figures.py runs concepts   some of: scale, concepts, estimate, control, runs, pages

The benchmark's figure is drawn from its kept results. The screenshots of pages need the `docs`
extra, and Chromium on PATH.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "docs" / "figures"
COOPEXP = [sys.executable, "-m", "coopexp"]
RUNS = {
    "experiment=paper": ["fig1_estimators", "fig2_extended_graph", "fig3_estimates"],
    "experiment=paper pipeline=deploy deployment.delay=0.05 deployment.loss=0.1 "
    "deployment.failures=[{link:[3,1],at:10}]": ["deployed"],
    "experiment=links plant=grid plant.path=case9": ["level_links:link_curve"],
    "synthesis=sparse": ["fig4_links"],
}
COMPARED = "synthesis=multipliers,joint,sparse synthesis.alpha=0.1,0.3,1 pipeline=evaluate"
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


def scale() -> None:
    subprocess.run([sys.executable, ROOT / "benchmarks" / "scale.py", "--plot"], check=True)
    shutil.copyfile(ROOT / "benchmarks" / "results" / "scale.png", TARGET / "scale.png")


def concepts() -> None:
    subprocess.run([sys.executable, TARGET / "concepts.py"], check=True)


def estimate() -> None:
    page = (ROOT / "docs" / "logs.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, flags=re.DOTALL)[:2])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], check=True, env=os.environ | {"PATH": path})
    shutil.copyfile("estimates_figure.png", TARGET / "estimate.png")


def control() -> None:
    page = (ROOT / "docs" / "control.md").read_text(encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = re.findall(r"```sh\n(.*?)```", page, flags=re.DOTALL)[0]
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    subprocess.run(["sh", "-ec", script], check=True, env=os.environ | {"PATH": path})
    shutil.copyfile("masts/figures/closed_loop.png", TARGET / "closed_loop.png")


def runs() -> None:
    for k, (overrides, names) in enumerate(RUNS.items()):
        settings = [f"hydra.run.dir={k}", f"hydra.sweep.dir={k}", "tracking.enabled=false"]
        subprocess.run([*COOPEXP, "run", *settings, *overrides.split()], check=True)
        for name in names:
            source, target = name.split(":")[0], name.split(":")[-1]
            shutil.copyfile(f"{k}/figures/{source}.png", TARGET / f"{target}.png")


def pages() -> None:
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not (chromium and find_spec("playwright")):
        print("Chromium or the docs extra is missing, so the screenshots stay as they are.")
        return
    from playwright.sync_api import sync_playwright

    subprocess.run([*COOPEXP, "run", "-m", *COMPARED.split()], check=True)
    subprocess.run([*COOPEXP, "compare", "-o", "runs.html"], check=True)
    with sync_playwright() as playwright, served() as address:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        show_comparison(browser, Path("runs.html").resolve().as_uri())
        show_mlflow(browser, address)


def opened(browser: Any, address: str, width: int, height: int) -> Any:
    """A tab that asks nothing but this address, and there not MLflow's assistant."""
    page = browser.new_page(viewport={"width": width, "height": height})
    page.route(lambda url: not url.startswith(address) or "assistant" in url, lambda r: r.abort())
    return page


def show_comparison(browser: Any, address: str) -> None:
    page = opened(browser, address, 1300, 900)
    page.goto(address)
    page.locator("#run-4").hover()
    plot = page.locator("figure").first.bounding_box()
    clip = {"x": 0, "y": 0, "width": 1300, "height": plot["y"] + plot["height"] + 6}
    page.screenshot(path=TARGET / "compare.png", clip=clip)


def show_mlflow(browser: Any, address: str) -> None:
    view = {
        "workflowType": "machine_learning",
        "searchFilter": "tags.status = 'certified'",
        "orderByKey": "metrics.`level`",
        "orderByAsc": "true",
    }
    page = opened(browser, address, 1400, 600)
    page.add_init_script("localStorage['mlflow.assistant.fab.autoOpenedOnFirstLoad_v1'] = 'true'")
    page.goto(f"{address}/#/experiments/1/runs?{urlencode(view)}")
    page.get_by_role("link", name="joint").first.wait_for(timeout=120_000)
    for column in ("Dataset", "Source", "Models", "level", "excess", "links", "rms_error"):
        page.get_by_role("button", name="Columns", exact=True).click()
        page.get_by_placeholder("Search columns").fill(column)
        page.wait_for_timeout(400)
        page.locator(f"//strong/parent::*[normalize-space(.)='{column}']").first.click()
        page.keyboard.press("Escape")
        page.wait_for_timeout(600)
    page.screenshot(path=TARGET / "mlflow.png")


@contextlib.contextmanager
def served() -> Iterator[str]:
    """The address of `coopexp ui` for the working folder."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([*COOPEXP, "ui", "--port", str(port)], start_new_session=True)
    try:
        for _ in range(240):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


if __name__ == "__main__":
    parts = {draw.__name__: draw for draw in (scale, concepts, estimate, control, runs, pages)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
