"""Designs on real files: the public collection, and MATPOWER's cases."""

import pytest

import coopexp as cx
from helpers import public_data, summary, wired


@pytest.mark.slow
def test_the_heat_benchmark_needs_no_setting(coopexp):
    path = f"plant.path={public_data('heat/heat.mat')}"
    assert coopexp("run", "plant=file", path, "pipeline=evaluate", "hydra.run.dir=a").status == 0
    metrics = summary("a")["metrics"]
    assert metrics["central_level"] == pytest.approx(0.9036, rel=1e-3)
    assert metrics["level"] < 1.1 * metrics["central_level"]


@pytest.mark.slow
def test_the_space_station_is_explained(coopexp):
    result = coopexp("run", "plant=file", f"plant.path={public_data('iss/iss.mat')}")
    assert result.status == 2 and "synthesis=auto" in result.err
    assert "2 modes are slower" in result.out and "synthesis.alpha=" in result.out


# Levels of an independent script, with gain limits of 100, 10⁴ and 10⁴.
@pytest.mark.parametrize(
    ("case", "level"), [("case9", 9.762), ("case39", 36.53), ("case118", 27.14)]
)
def test_power_grids_with_the_default_settings(case, level):
    assert cx.synthesis.multipliers(wired(cx.plants.grid(case)), cx.Spec()).level < 1.1 * level


@pytest.mark.parametrize("name", ["a b", "a=b", "a#b", "a,b", "modèle", "${x}", "it's"])
def test_awkward_paths(coopexp, tmp_path, name):
    (tmp_path / f"{name}.json").write_text('{"A": [[-1]], "B": [[1]], "C": [[1]]}')
    overrides = [f"plant.path={name}.json", "pipeline=design", "hydra.run.dir=out"]
    assert coopexp("run", "plant=file", *overrides).status == 0
    assert summary("out")["status"] == "certified"
