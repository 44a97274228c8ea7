import functools
import os
import re
import shutil
import sys
from types import SimpleNamespace

import pytest
from hydra._internal.hydra import Hydra
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import coopexp as cx
from coopexp import cli
from coopexp.config import schema
from coopexp.tracking import tracker as tracking
from helpers import EXAMPLE, wired

os.environ.update(tracking.ENVIRONMENT)
os.environ.pop("MLFLOW_TRACKING_URI", None)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# What makes a test costly: solving designs, or a command, a store or a process of its own.
COSTLY_FOLDERS = {"synthesis", "sweeps", "live", "c", "reports", "released", "runs", "tracking"}
COSTLY_NAMES = {"coopexp", "tracked", "cluster", "subprocess", "design", "designed", "control"}


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: the tier of under a minute")
    config.addinivalue_line("markers", "slow: never in the quick tier")


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, and all workers must collect the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as quick one case of each cheap test, and of the first test of each package."""
    packages, tests = set(), set()
    for item in items:
        test = item.nodeid.partition("[")[0]
        if test not in tests and not item.get_closest_marker("slow"):
            if item.path.parent not in packages or not is_costly(item):
                item.add_marker("quick")
            packages.add(item.path.parent)
            tests.add(test)


def is_costly(item):
    if not isinstance(item, pytest.Function):  # A doctest.
        return False
    names = {*item.fixturenames, *item.function.__code__.co_names}
    return item.path.parent.name in COSTLY_FOLDERS or bool(names & COSTLY_NAMES)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def one_composition():
    """Hydra composes each config twice, the first time only to see if it asks for a sweep.

    Without an experiment or a user's config none can. Hundreds of commands are a quarter quicker.
    """
    get_mode = Hydra.get_mode

    def quicker(self, config_name, overrides):
        may_ask = re.search("experiment|hydra.mode|--config| -c", " ".join(sys.argv))
        return get_mode(self, config_name, overrides) if may_ask else None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", quicker)
        patch.setattr(schema, "register", functools.cache(schema.register))
        yield


@pytest.fixture(scope="session")
def example():
    """The paper's example, designed with a gain limit of 100."""
    return cx.synthesis.multipliers(wired(cx.plants.paper()), cx.Spec(**EXAMPLE, gain_limit=100))


@pytest.fixture
def coopexp(tmp_path, monkeypatch, capsys):
    """The command line, in this process and an empty folder. Runs are tracked only if asked."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, track=False):
        arguments = [str(argument) for argument in arguments]
        if arguments[0] in ("run", "design") and not track:
            arguments.append("tracking.enabled=false")
        status = cli.dispatch(arguments)
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return command


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run"
    settings = ["experiment=paper", "tracking.enabled=false", "cache.enabled=false"]
    assert cli.dispatch(["run", *settings, f"hydra.run.dir={path}"]) == 0
    return path


@pytest.fixture
def run(finished_run, tmp_path):
    """A copy of a finished run of the example, free to be damaged."""
    return shutil.copytree(finished_run, tmp_path / "earlier")


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    with tracking.Tracker(f"sqlite:///{file}").session():
        return file


@pytest.fixture
def tracked(empty_store, tmp_path):
    """Lists the runs in the working folder's store, which starts as a copy to save its set-up."""
    shutil.copy(empty_store, tmp_path / "mlflow.db")
    client = tracking.mlflow().MlflowClient(f"sqlite:///{tmp_path / 'mlflow.db'}")

    def runs(query=""):
        ids = [experiment.experiment_id for experiment in client.search_experiments()]
        return client.search_runs(ids, query)

    runs.client = client
    return runs
