import os
import signal
import socket

import pytest

import coopexp as cx
from helpers import EXAMPLE, star_holds, summary, wired

NETWORK = wired(cx.plants.paper())
LIMITED = cx.Spec(**EXAMPLE, gain_limit=100)


@pytest.fixture(scope="module")
def alone():
    return cx.synthesis.distributed(NETWORK, LIMITED)


def test_the_example_agrees_with_one_solve(alone):
    assert 0.6133 < alone.level < 1.01 * 0.6133 and alone.max_gain <= 100
    assert star_holds(alone)
    assert len(alone.history["primal_residual"]) <= 200


@pytest.mark.parametrize(
    ("plant", "limit"), [(cx.plants.chain(100), 100), (cx.plants.mesh(10), "auto")]
)
def test_larger_networks_agree_with_one_solve(plant, limit):
    network, spec = wired(plant), cx.Spec(gain_limit=limit)
    reference = cx.synthesis.multipliers(network, spec).level
    assert cx.synthesis.distributed(network, spec).level == pytest.approx(reference, rel=0.01)


def test_stopping_early_gives_a_valid_design_or_none(caplog):
    early = cx.synthesis.distributed(NETWORK, LIMITED, rounds=25)
    assert star_holds(early) and "had not settled" in caplog.text
    unobserved = cx.Plant.from_matrices(
        [[-1, 1], [0, 1]], [0, 1], [1, 0], subsystems={"a": [0], "b": [1]}
    )
    with pytest.raises(cx.NoDesign, match="estimator"):
        cx.synthesis.distributed(wired(unobserved), cx.Spec(), rounds=5)


def test_a_killed_worker_changes_nothing(alone, cluster, at_message):
    own, client = cluster
    victim = next(iter(client.run(os.getpid).values()))
    at_message("round 3:", lambda: os.kill(victim, signal.SIGKILL))
    design = cx.synthesis.distributed(NETWORK, LIMITED, scheduler=own.scheduler_address)
    assert victim not in client.run(os.getpid).values()
    assert design.history == alone.history and (design.L != alone.L).nnz == 0


def test_without_workers_it_stops_and_can_be_resumed(alone, cluster, at_message, tmp_path, caplog):
    own, _ = cluster
    at_message("round 3:", lambda: own.sync(own.scale_down, list(own.workers)))
    remote = {"scheduler": own.scheduler_address, "checkpoint": str(tmp_path), "timeout": 12}
    with pytest.raises(cx.Failed, match="a `checkpoint` resumes"):
        cx.synthesis.distributed(NETWORK, LIMITED, **remote)
    design = cx.synthesis.distributed(NETWORK, LIMITED, checkpoint=str(tmp_path))
    assert "Resuming after round 3" in caplog.text and not list(tmp_path.iterdir())
    assert design.history == alone.history


def test_a_local_cluster_from_the_config_logs_its_rounds(alone, coopexp, tracked):
    overrides = "synthesis=distributed synthesis.workers=2 synthesis.gain_limit=100 pipeline=design"
    assert coopexp("run", *overrides.split(), "hydra.run.dir=a", track=True).status == 0
    assert summary("a")["metrics"]["level"] == alone.level
    series = tracked.client.get_metric_history(summary("a")["mlflow_run_id"], "dual_residual")
    assert len(series) == len(alone.history["dual_residual"])


def test_a_missing_scheduler_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(cx.InputError, match="`scheduler`"):
            cx.synthesis.distributed(NETWORK, LIMITED, scheduler=address, timeout=0.3)
