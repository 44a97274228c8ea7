import logging

import pytest


@pytest.fixture
def at_message(caplog):
    """Calls a function when a message of progress starts with the given words."""
    logger, handler = logging.getLogger("coopexp"), logging.Handler()
    caplog.set_level(logging.INFO, "coopexp")
    logger.addHandler(handler)

    def arrange(words, action):
        handler.emit = lambda record: record.getMessage().startswith(words) and action()

    arrange("", lambda: None)
    yield arrange
    logger.removeHandler(handler)


@pytest.fixture
def cluster():
    from distributed import Client, LocalCluster

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **addresses
        ) as own,
        Client(own, set_as_default=False) as client,
    ):
        yield own, client


@pytest.fixture
def untimed(monkeypatch):
    """Only the count of evaluations ends a search, however slow the machine is."""
    monkeypatch.setattr("coopexp.numerics.gains.budget.Budget.has_time", lambda *_: True)
