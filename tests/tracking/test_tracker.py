import json
import shutil
import sys
from pathlib import Path

import pytest

from coopexp.tracking import address
from coopexp.tracking.tracker import Tracker, mlflow
from helpers import summary


def test_a_run_is_logged_whole(coopexp, tracked, run):
    assert coopexp("track", run).status == coopexp("track", run).status == 0
    (logged,) = tracked()
    result = summary(run)
    assert (logged.info.run_id, logged.info.status) == (result["mlflow_run_id"], "FINISHED")
    assert result["metrics"].items() <= logged.data.metrics.items()
    assert logged.data.params["synthesis.alpha"] == "0.1"
    assert logged.data.tags["status"] == "certified" and "version.cvxpy" in logged.data.tags
    assert len(tracked.client.get_metric_history(logged.info.run_id, "error_norm")) == 201
    artifacts = {item.path for item in tracked.client.list_artifacts(logged.info.run_id)}
    assert artifacts == {item.name for item in run.iterdir()}


def test_an_infeasible_run_is_recorded_with_its_reason(coopexp, tracked):
    assert coopexp("run", "synthesis=paper", "synthesis.pi=1", track=True).status == 3
    (logged,) = tracked("tags.status = 'infeasible'")
    assert "no solution" in logged.data.tags["reason"]
    assert "level" not in logged.data.metrics


def test_a_sweep_leaves_a_run_for_every_point(coopexp, tracked):
    sweep = ["-m", "synthesis.alpha=0.05,0.1,50", "graph=required,overlap", "pipeline=design"]
    assert coopexp("run", *sweep, track=True).status == 0
    (parent,) = tracked("tags.status = 'sweep'")
    points = tracked(f"tags.mlflow.parentRunId = '{parent.info.run_id}'")
    statuses = {point.info.run_name: point.data.tags["status"] for point in points}
    assert len(statuses) == 6
    assert statuses["0.1 overlap (alpha, graph)"] == "certified"
    assert statuses["50 required (alpha, graph)"] == "infeasible"


def stored(place, run):
    """The names of a run's files, as a plain MLflow client finds them."""
    client = mlflow().MlflowClient(address.for_mlflow(Path(place).absolute()))
    folder = address.local_path(client.get_run(run).info.artifact_uri)
    assert folder.parents[1] == Path(place).resolve().parent / "mlartifacts"
    return {item.name for item in folder.iterdir()}


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_artifacts_stay_beside_a_store_that_is_moved_or_copied(coopexp, empty_store, run, carry):
    Path("old").mkdir()
    shutil.copy(empty_store, "old/mlflow.db")
    second = shutil.copytree(run, "second")
    coopexp("track", run, "--uri", "old/mlflow.db")
    Path(second, "summary.json").write_text(json.dumps(summary(second) | {"key": "other"}))
    carry("old", "new")
    assert coopexp("track", second, "--uri", "new").status == 0
    for folder in (run, second):
        assert "gains.parquet" in stored("new/mlflow.db", summary(folder)["mlflow_run_id"])
    assert len(list(Path().glob("old/mlartifacts/*"))) == (carry is shutil.copytree)


def test_files_that_stayed_behind_or_are_kept_elsewhere_are_not_moved(coopexp, tracked, run):
    chosen = Path("disk/mlartifacts/7").absolute().as_uri()
    own = tracked.client.create_experiment("own", chosen)
    coopexp("track", run)
    (before,) = tracked()
    Path("new").mkdir()
    shutil.copy("mlflow.db", "new")
    with Tracker("new/mlflow.db").session() as client:
        assert client.get_experiment(own).artifact_location == chosen
        assert client.get_run(before.info.run_id).info.artifact_uri == before.info.artifact_uri


@pytest.mark.skipif(sys.platform == "win32", reason="it has no ? in paths")
def test_a_new_store_may_have_any_path(coopexp, run):
    place = Path("50% %41 a?b#c/runs.db")
    assert coopexp("track", run, "--uri", place).status == 0
    assert "gains.parquet" in stored(place, summary(run)["mlflow_run_id"])
    assert {item.name for item in Path().iterdir()} == {run.name, place.parts[0]}
    assert not {"%", "?"} & set(address.for_mlflow(place.absolute()))
    assert Tracker(Tracker(str(place)).uri).file == place.absolute()


def test_what_is_no_store_is_said_to_be_none(coopexp, run):
    result = coopexp("track", run, "--uri", run / "config.yaml" / "inside")
    assert result.status == 2 and "some/mlflow.db" in result.err


def test_a_deleted_experiment_stays_deleted_and_tracking_goes_on(coopexp, tracked, run):
    coopexp("track", run)
    (first,) = tracked()
    tracked.client.delete_experiment(first.info.experiment_id)
    assert coopexp("track", run).status == 0
    (second,) = tracked()
    assert tracked.client.get_experiment(second.info.experiment_id).name == "coopexp"
    assert tracked.client.get_run(first.info.run_id).info.lifecycle_stage == "deleted"
