from pathlib import Path

import pytest

from coopexp.storage.folder import RunFolder
from coopexp.tracking.children import log_child
from coopexp.tracking.tracker import TrackerError


def test_a_child_is_logged_under_its_design_from_any_folder(
    coopexp, tracked, run, tmp_path_factory, monkeypatch
):
    assert log_child(RunFolder.open(run), "untracked") is None
    coopexp("track", run, "--experiment", "own")
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    Path("estimates.csv").write_text("time\n")
    folder, files = RunFolder.open(run), [Path("estimates.csv")]
    child = log_child(folder, "log.csv", params={"rows": 5}, metrics={"rms": 0.5}, artifacts=files)
    (logged,) = tracked(f"tags.mlflow.parentRunId = '{folder.summary.mlflow_run_id}'")
    assert (logged.info.run_id, logged.info.status) == (child, "FINISHED")
    assert (logged.data.params, logged.data.metrics) == ({"rows": "5"}, {"rms": 0.5})
    assert [item.path for item in tracked.client.list_artifacts(child)] == ["estimates.csv"]
    assert list(Path().iterdir()) == files
    tracked.client.delete_run(folder.summary.mlflow_run_id)
    with pytest.raises(TrackerError, match="--uri"):
        log_child(folder, "orphan")
