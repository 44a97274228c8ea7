"""A program written against release a3d2fc4. It may gain lines, and must never need a change."""

import json
from dataclasses import replace
from functools import partial

import control
import numpy as np
import pytest

import coopexp as cx
from helpers import ROOT

A, B, C = [[0, 1], [-2, -3]], [0, 1], [1, 0]
MODEL = {
    "states": ["p", "v"],
    "sensors": ["y"],
    "subsystems": {"a": ["p", "v"]},
    "measured": None,
    "also_measured": ["v"],
    "noise": 0.5,
    "disturbance": 2.0,
    "sample_time": 0,
    "descriptor": "exact",
    "known_input": False,
}


def both(function, **arguments):
    """The results of a call by position and of one by keyword."""
    return function(*arguments.values()), function(**arguments)


def same(plants):
    first, second = plants
    return all((getattr(first, M) != getattr(second, M)).nnz == 0 for M in "ABC")


def test_plants(tmp_path):
    body = {"size": 3, "mass": 2.0, "spring": 3.0, "damping": 0.2, "force": 4.0, "noise": 0.5}
    assert same(both(cx.plants.paper, noise=2.0))
    assert same(both(cx.plants.chain, **body)) and same(both(cx.plants.mesh, **body))
    assert same(both(cx.plants.platoon, size=3, mass=2.0, damping=0.1, force=4.0, noise=0.5))
    assert same(both(cx.plants.heat, size=2, cells=3, diffusivity=2.0, source=3.0, noise=0.5))
    assert cx.plants.chain(**body).A[1, 0] == -3.0
    sizes = {"measured": [1], "inertia": 2.0, "damping": 1.0, "force": 3.0, "noise": 0.5}
    assert same(both(partial(cx.plants.grid, **sizes), path="case9"))

    (file := tmp_path / "p.json").write_text(json.dumps({"F": A, "B": B, "C": C}))
    read = partial(cx.plants.read, decimal="point", **MODEL)
    assert same(pair := both(read, path=file, variables={"A": "F"}))
    assert same(both(partial(cx.plants.inline, **MODEL), A=A, B=B, C=C, D=None, E=np.eye(2)))
    assert (pair[0].n, pair[0].states, pair[0].sensors) == (2, ("p", "v"), ("y", "y_v"))

    names = {key: MODEL[key] for key in ("noise", "states", "sensors", "subsystems")}
    assert same(both(partial(cx.Plant.from_matrices, **names), A=A, B=B, C=C))
    keys = ("measured", "noise", "disturbance", "sample_time", "known_input")
    convert = partial(
        cx.Plant.from_statespace, subsystems=None, also_measured=[1], **{k: MODEL[k] for k in keys}
    )
    assert same(pair := both(convert, system=control.ss(A, B, C, 0)))
    fields = ("A", "B", "C", "noise", "states", "sensors", "subsystems")
    assert same(both(cx.Plant, **{key: getattr(pair[0], key) for key in fields}))


def test_partitions_and_graphs():
    plant, p = cx.plants.chain(4), cx.partitions
    for function in (p.measured, p.auto, p.full):
        assert [x.count for x in both(function, plant=plant, estimators=2, size=None)] == [2, 2]
    overlap = both(p.overlap, plant=plant, depth=1, estimators=None, size=None)
    assert [x.size for x in overlap] == [20, 20]
    holds = {"a": [0, 1, 2, 3, 4], "b": [4, 5, 6, 7]}
    listed = {"holds": holds, "sensors": {"a": [0, 1, 2]}, "owners": {4: "b"}}
    part, other = both(p.explicit, plant=plant, **listed)
    assert part.reader.tolist() == other.reader.tolist() == [0, 0, 0, 1]
    fields = ("plant", "names", "estimator", "state", "owner", "reader")
    assert [x.size for x in both(cx.Partition, **{k: getattr(part, k) for k in fields})] == [9, 9]

    g = cx.graphs
    for function in (g.required, g.overlap, g.ring, g.complete):
        assert [len(x.edges) for x in both(function, partition=part)] == [2, 2]
    network, other = both(g.explicit, partition=part, edges=[["a", "b"]], repair="edge")
    assert len(network.links) == len(other.links) == 4 and network.links.fusion.sum() == 2
    rebuilt = both(cx.Network, partition=part, edges=network.edges, links=network.links)
    assert [x.plant for x in rebuilt] == [plant, plant]


def test_designs_and_what_is_done_with_them():
    network, s = cx.graphs.required(cx.partitions.measured(cx.plants.chain(2))), cx.synthesis
    solver, other = both(cx.Solver, name="CLARABEL", options={"max_iter": 100})
    wishes = {"alpha": 0.02, "gamma": 1.0, "omega": 2.0, "objective": "level", "gain_limit": 50}
    spec, twin = both(cx.Spec, **wishes, weight=1.0, max_order=10, solver=solver)
    assert solver == other and spec == twin

    admm = {"rounds": 40, "tolerance": 0.05, "workers": 0, "scheduler": None, "timeout": 9.0}
    for method, more in (
        (s.central, {}),
        (s.joint, {}),
        (s.paper, {"pi": 0.1}),
        (s.distributed, admm | {"checkpoint": None}),
        (s.multipliers, {}),
    ):
        design, again = both(method, network=network, spec=spec, **more)
        assert design.level == again.level and all(both(cx.check, design=design))
    assert not any(map(cx.check, both(s.decentralized, network=network, spec=spec)))
    assert all(
        x.level <= design.level for x in both(s.refine, start=design, spec=spec, seconds=0.2)
    )

    claim = both(cx.Certificate, P=design.certificate.P, gamma=design.gamma, omega=design.omega)
    fields = ("network", "L", "K", "W", "alpha", "reference", "certificate", "history", "tuning")
    for copy in both(cx.Design, **{key: getattr(design, key) for key in fields}):
        assert all(cx.check(replace(copy, certificate=each)).holds for each in claim)
    for found in both(cx.evaluate, design=design, max_dense=50, max_central=50):
        assert found.central_level < found.true_level < design.level and found.decay_rate > 0.02
        assert found.inexact == {}

    signals = cx.signals
    sources = [
        signals.none,
        lambda channels: signals.white(channels, 0.5, 0.2),
        lambda channels: signals.sine(channels, 0.5, 2.0, 0.1),
        lambda channels: signals.pulse(channels, 0.5, 0.2, 0.3),
        lambda channels: signals.worst(channels, 0.5),
    ]
    by_keyword = [
        lambda channels: signals.none(channels=channels),
        partial(signals.white, size=0.5, hold=0.2),
        partial(signals.sine, size=0.5, frequency=2.0, phase=0.1),
        partial(signals.pulse, size=0.5, start=0.2, duration=0.3),
        partial(signals.worst, size=0.5),
    ]
    for one, two in zip(sources, by_keyword, strict=True):
        scenario = cx.Scenario(1.0, 0.1, "random", one, one, 3)
        twin = cx.Scenario(horizon=1.0, step=0.1, x0="random", disturbance=two, noise=two, seed=3)
        first, second = cx.simulate(design, scenario), cx.simulate(design=design, scenario=twin)
        assert first.error_energy == second.error_energy < first.energy_bound

    failures = [{"sensor": "y1", "at": 0.5}]
    ways = both(cx.Deployment, period=0.01, delay=0.02, loss=0.1, quantum=0.01, failures=failures)
    first, second = both(cx.deploy, design=design, deployment=ways[0], scenario=scenario)
    assert ways[0] == ways[1] and np.array_equal(first.error, second.error)
    for models in both(cx.estimators, design=design, period=0.01):
        assert models[0].inputs == ["y1", "p2_at_2"] and models[0].outputs == ["p1_at_1", "v1_at_1"]
        assert (models[0].A.shape, models[0].B.shape) == ((2, 2), (2, 2))
        assert models[0].to_control().dt == 0.01


def test_stored_designs_and_errors():
    stored = both(cx.load_design, run=ROOT / "tests" / "runs" / "stored" / "format1")
    assert [design.level for design in stored] == pytest.approx([0.6134] * 2, rel=1e-3)
    assert issubclass(cx.Infeasible, cx.NoDesign) and issubclass(cx.Failed, cx.NoDesign)
    with pytest.raises(cx.InputError):
        cx.Spec(-1)
