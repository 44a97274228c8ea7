import json
import shlex
from pathlib import Path

import pytest

from coopexp.errors import Remedy
from coopexp.parameters import METHOD, PARTITION
from coopexp.runs import advice, designing

# Only x1 is measured, and only estimator b holds the unstable x2 that drives it.
BLIND = {"A": [[-1, 1], [0, 1]], "B": [0, 1], "C": [1, 0], "subsystems": {"a": [0], "b": [1]}}
STEPPED = BLIND | {"A": [[-0.5, 0.1], [0, 1.1]], "Ts": 0.1}
SAMPLED = "plant=chain plant.size=3 plant.period=0.1"
PAIR = "plant=heat plant.size=2 plant.cells=1 plant.period=0.1"
REFUSED = [
    f"{SAMPLED} synthesis=joint",
    f"{SAMPLED} synthesis=paper synthesis.pi=2",
    f"{SAMPLED} synthesis=energy synthesis.rounds=1",
    f"{SAMPLED} synthesis.refine=true",
    f"{SAMPLED} synthesis.objective=feasible synthesis.gamma=0.01 synthesis.omega=0.01",
    "plant=chain plant.size=2 plant.period=0.1 partition=full synthesis.max_order=3",
    "plant=file plant.path=stepped.json plant.period=model",
    "plant=file plant.path=stepped.json plant.period=model synthesis=joint",
    "plant=file plant.path=blind.json",
    "plant=chain plant.size=3 synthesis.objective=feasible synthesis.gamma=0.01",
    "plant=chain plant.size=3 solver.name=OSQP",
    "plant=heat plant.size=2 plant.cells=2 synthesis=energy",
    f"{SAMPLED} synthesis=sparse synthesis.norm=h2 synthesis.objective=gamma",
    f"{SAMPLED} synthesis=central synthesis.objective=feasible synthesis.gamma=0.01",
    "plant=platoon plant.size=2 synthesis=energy",
    "plant=inline plant.A=-1 plant.C=[[1],[1]] plant.R=[[2,1],[1,2]] synthesis=energy",
    "plant=chain plant.size=2 synthesis=sparse synthesis.objective=gamma synthesis.norm=h2",
    f"{PAIR} channel.delay=0.1",
    f"{PAIR} synthesis=patches plant.dropout=0.1 synthesis.objective=gamma",
    f"{PAIR} synthesis=distributed plant.every=2",
    f"{PAIR} synthesis=auto synthesis.refine=true channel.delay=0.1",
]


@pytest.mark.parametrize("given", REFUSED)
def test_every_suggested_command_gives_a_design(given, coopexp, monkeypatch):
    Path("blind.json").write_text(json.dumps(BLIND))
    Path("stepped.json").write_text(json.dumps(STEPPED))
    commands = []

    def spy(error, overrides):
        commands.extend(advice.command(overrides, remedy) for remedy in error.remedies)
        return advice.commanded(error, overrides)

    monkeypatch.setattr(designing, "commanded", spy)
    assert coopexp("run", "pipeline=design", *given.split()).status in (2, 3) and commands
    for k, command in enumerate(list(commands)):
        result = coopexp(*shlex.split(command)[1:], f"hydra.run.dir={k}")
        assert result.status == 0, (command, result.out, result.err)


def test_a_command_keeps_the_problem_and_drops_what_the_remedy_replaces():
    given = "partition=own partition.estimators=3 synthesis=paper synthesis.pi=2 synthesis.alpha=1"
    given = [*given.split(), "plant.path=a b.mat", "hydra/launcher=joblib"]
    assert advice.command(given, Remedy(METHOD("auto"))) == (
        "coopexp run partition=own partition.estimators=3 synthesis.alpha=1 "
        "'plant.path=a b.mat' synthesis=auto"
    )
    assert advice.command(given, Remedy(PARTITION("auto"), METHOD.alpha(0.1))) == (
        "coopexp run synthesis=paper synthesis.pi=2 'plant.path=a b.mat' "
        "partition=auto synthesis.alpha=0.1"
    )
