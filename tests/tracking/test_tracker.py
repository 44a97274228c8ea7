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
    assert statuses["alpha=0.1 graph=overlap"] == "certified"
    assert statuses["alpha=50 graph=required"] == "infeasible"
