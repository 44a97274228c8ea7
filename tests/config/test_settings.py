from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("synthesis.alfa=1", "Did you mean 'synthesis.alpha'"),
        ("graph.edges=[[1,4]]", "Use graph=explicit"),
        ("holds=[[x11]]", "partition.holds"),
        ("plant=chian", "Did you mean 'chain'"),
        ("+plant.colour=1", "no key plant.colour"),
        ("synthesis.alpha=-1", "synthesis.alpha must be a positive number"),
        ("synthesis.alpha=nan", "synthesis.alpha must be"),
        ("synthesis.alpha=fast", "synthesis.alpha must be"),
        ("synthesis.alpha=1,2", "Add -m"),
        ("synthesis.objective=best", "synthesis.objective"),
        ("synthesis.gain_limit=0", "synthesis.gain_limit"),
        ("synthesis=paper synthesis.pi=[1,2]", "4 estimators"),
        ("plant=chain plant.size=2.5", "plant.size"),
        ("plant=chain plant.size=0", "plant.size"),
        ("simulation.step=soon", "simulation.step"),
        ("simulation.step=1e-9", "Raise the step"),
        ("simulation.x0=[1,2]", "list of 9 numbers"),
        ("noise.size=[1,2]", "noise.size"),
        ("seed=-1", "seed"),
        ("solver.name=nosuch", "not installed"),
        ("solver.options.colour=1", "colour"),
        ("graph=explicit", "graph.edges has no value"),
        ("graph=explicit graph.edges=[[1,4]]", "3 → 1"),
        ("partition=explicit partition.holds=[[x11]]", "No estimator holds x12"),
        ("from_run=nowhere", "not a run folder"),
        ("plant", "key=value"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(coopexp, overrides, words):
    result = coopexp("run", *overrides.split(), "hydra.run.dir=out")
    assert result.status == 2
    assert words in result.err
    assert not Path("out").exists()
