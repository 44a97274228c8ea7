import brokers
import pytest

from coopexp import cli
from helpers import ROOT, public_data

QUICK = ["pipeline=design", "synthesis.norm=h2", "synthesis.seconds=0.5"]
ROOMS = [ROOT / "examples/rooms.yaml", "plant.time_unit=h", *QUICK]
MASTS = [
    *(ROOT / "examples/masts.yaml", "pipeline=control", "plant.period=0.05"),
    *("control.input_weight=0.01", "control.limits=[-2,2]"),
    *("~pipeline.stages.figures", "~pipeline.stages.simulation"),
]


def _house(*more):
    return [public_data("house/house.json"), "plant.period=0.16666667", *QUICK, *more]


DESIGNS = {
    "rooms": lambda: ROOMS,
    "rooms on a channel": lambda: [*ROOMS, "channel.delay=0.2", "channel.loss=0.1"],
    "house": _house,
    "house on a channel": lambda: _house("channel.delay=0.16", "channel.loss=0.1"),
    "masts": lambda: MASTS,
}


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """The folder of a design, which is made when it is first asked for."""
    base = tmp_path_factory.mktemp("live")

    def folder(name):
        if not (path := base / name.replace(" ", "_")).exists():
            quiet = ["tracking.enabled=false", "cache.enabled=false", f"hydra.run.dir={path}"]
            assert cli.dispatch(["design", *map(str, DESIGNS[name]()), *quiet]) == 0
        return path

    return folder


@pytest.fixture(params=brokers.KINDS)
def broker(request, tmp_path):
    with brokers.running(request.param, tmp_path) as address:
        yield address


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in ("COOPEXP_MQTT_USERNAME", "COOPEXP_MQTT_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
