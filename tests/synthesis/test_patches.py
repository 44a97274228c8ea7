import os
import pickle
import signal

import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.decomposition.layout import Layout
from coopexp.synthesis.decomposition.restriction import Restriction
from coopexp.synthesis.diagnosis.remedies import unadvised
from coopexp.synthesis.problem import Problem
from helpers import random_network, star_holds, stepped, summary, two_stars_hold, wired

CHAIN = wired(cx.plants.chain(60, spread=0.4))
LIMITED = cx.Spec(gain_limit=100)


@pytest.fixture(scope="module")
def alone():
    return cx.synthesis.patches(CHAIN, LIMITED, size=10)


def same(a, b):
    return (a.L != b.L).nnz == 0 and (a.certificate.P != b.certificate.P).nnz == 0


def test_a_chain_is_within_two_percent_of_one_solve(alone):
    assert 1 < alone.level / cx.synthesis.multipliers(CHAIN, LIMITED).level < 1.02
    assert star_holds(alone) and alone.max_gain <= 100


def test_a_mesh_gets_modest_gains(caplog):
    network = wired(cx.plants.mesh(8, spread=0.4))
    design = cx.synthesis.patches(network, cx.Spec(), size=16)
    whole = cx.synthesis.multipliers(network, cx.Spec())
    assert design.level == pytest.approx(whole.level, rel=0.02) and star_holds(design)
    assert design.max_gain < 3 * whole.max_gain and not caplog.text


def test_estimators_that_share_states_get_modest_gains():
    network = cx.graphs.overlap(cx.partitions.overlap(cx.plants.chain(24, spread=0.4)))
    design = cx.synthesis.patches(network, cx.Spec(), size=12)
    assert star_holds(design) and design.max_gain < 50


def test_discrete_time():
    network = wired(stepped(cx.plants.chain(45, spread=0.4), 0.05))
    design = cx.synthesis.patches(network, cx.Spec(), size=15)
    whole = cx.synthesis.multipliers(network, cx.Spec())
    assert design.level == pytest.approx(whole.level, rel=0.02) and two_stars_hold(design)


@pytest.mark.parametrize("objective", ["gamma", "omega", "feasible"])
def test_the_other_objectives(objective):
    network = wired(cx.plants.chain(30, spread=0.4))
    spec = cx.Spec(gamma=4, omega=4, objective=objective, gain_limit=100)
    design = cx.synthesis.patches(network, spec, size=10)
    whole = cx.synthesis.multipliers(network, spec)
    assert [design.gamma, design.omega] == pytest.approx([whole.gamma, whole.omega], rel=0.02)
    assert star_holds(design)


def test_an_infeasible_patch_names_who_blocks():
    plant = cx.plants.chain(30, noise=[1] * 16 + [50] + [1] * 13)
    with pytest.raises(cx.Infeasible, match=r"Estimators? (\d+, )*17\b"):
        cx.synthesis.patches(wired(plant), cx.Spec(gamma=4, omega=4, objective="feasible"), size=10)


def test_borders_that_leave_no_solution_are_widened(caplog):
    design = cx.synthesis.patches(wired(cx.plants.platoon(100)), LIMITED, size=25)
    assert design.level == pytest.approx(94.88, rel=0.005)
    assert "Starting again with `size=100`" in caplog.text


def test_a_costly_border_gets_a_notice(caplog):
    design = cx.synthesis.patches(wired(cx.plants.platoon(8)), LIMITED, size=4, halo=1)
    assert star_holds(design) and "Raise `halo`" in caplog.text


@pytest.mark.parametrize("seed", [1, 4, 5, 7])
def test_random_networks_have_a_design_if_one_solve_finds_one(seed):
    network, levels = random_network(seed), []
    for method in (cx.synthesis.multipliers, lambda *a: cx.synthesis.patches(*a, size=1, halo=1)):
        try:
            with unadvised():
                design = method(network, LIMITED)
        except cx.Infeasible:
            continue
        assert star_holds(design)
        levels.append(design.level)
    assert not levels or levels[1] > 0.998 * levels[0]


def test_patches_that_run_together_share_nothing():
    network = wired(cx.plants.mesh(20))
    layout = Layout.of(Problem.of(network, cx.Spec()), size=25, halo=2)
    assert [p for batch in layout.batches() for p in batch] == list(range(16))
    for batch in layout.batches():
        members = np.concatenate([layout.members(p) for p in batch])
        assert len(set(members)) == len(members)


def test_what_a_worker_gets_does_not_grow_with_the_network():
    def sent(size):
        network, members = wired(cx.plants.chain(size)), np.arange(10, 40)
        restriction, fixed = (
            Restriction(Problem.of(network, LIMITED)),
            np.full(len(network.links), np.nan),
        )
        return len(pickle.dumps(restriction.patch(members, members, fixed)))

    assert sent(100) == sent(5000)


def test_an_interrupted_run_resumes_and_redoes_a_damaged_patch(alone, at_message, tmp_path, caplog):
    def interrupt():
        raise KeyboardInterrupt

    at_message("4 of 6", interrupt)
    with pytest.raises(KeyboardInterrupt):
        cx.synthesis.patches(CHAIN, LIMITED, size=10, checkpoint=str(tmp_path))
    (damaged,) = tmp_path.glob("*/1.npz")
    damaged.write_bytes(damaged.read_bytes()[:500])
    at_message("", lambda: None)
    design = cx.synthesis.patches(CHAIN, LIMITED, size=10, checkpoint=str(tmp_path))
    assert "Resuming with 3 of 6" in caplog.text and caplog.text.count("patches done\n") == 3 + 3
    assert same(design, alone) and not list(tmp_path.iterdir())


def test_a_killed_worker_changes_nothing(alone, cluster, at_message):
    own, client = cluster
    victim = next(iter(client.run(os.getpid).values()))
    at_message("1 of 6", lambda: os.kill(victim, signal.SIGKILL))
    design = cx.synthesis.patches(CHAIN, LIMITED, size=10, scheduler=own.scheduler_address)
    assert victim not in client.run(os.getpid).values() and same(design, alone)


def test_a_worker_from_the_config_under_joblib(alone, coopexp):
    overrides = (
        "-m hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=s pipeline=design "
        "plant=chain plant.size=60 plant.spread=0.4 "
        "synthesis=patches synthesis.size=10 synthesis.workers=1 synthesis.gain_limit=100"
    )
    assert coopexp("run", *overrides.split()).status == 0
    assert summary("s/0")["metrics"]["level"] == pytest.approx(alone.level)


@pytest.mark.parametrize(
    "wrong",
    [
        {"size": 0},
        {"halo": 0},
        {"workers": -1},
        {"scheduler": 8786},
        {"timeout": 0},
        {"checkpoint": 1},
    ],
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(cx.InputError, match=f"`{next(iter(wrong))}`"):
        cx.synthesis.patches(CHAIN, LIMITED, **{"size": 10, **wrong})
