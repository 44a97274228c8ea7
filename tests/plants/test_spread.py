import numpy as np
import pytest

import coopexp as cx
from helpers import summary

GENERATORS = [cx.plants.chain, cx.plants.mesh, cx.plants.platoon, cx.plants.heat]


def matrices(plant):
    return np.r_[plant.A.toarray().ravel(), plant.B.toarray().ravel(), plant.C.toarray().ravel()]


def test_without_spread_every_constant_is_exactly_as_given():
    line, I = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1), np.eye(3)
    for plant, K in (
        (cx.plants.chain, line),
        (cx.plants.mesh, np.kron(I, line) + np.kron(line, I)),
    ):
        built, I_n = plant(3, 0.7, 0.3, 0.11, 1.3, seed=5), np.eye(len(K))
        A = np.kron(I_n, [[0, 1], [0, -0.11 / 0.7]]) + np.kron(0.3 * K, [[0, 0], [-1 / 0.7, 0]])
        assert (built.A.toarray() == A).all()
        assert (built.B.toarray() == np.kron(I_n, [[0], [1.3 / 0.7]])).all()
    assert (cx.plants.heat(1, 3, 0.3, seed=5).A.toarray() == -0.3 * line).all()


@pytest.mark.parametrize("generator", GENERATORS)
def test_the_seed_decides_the_plant_and_the_pattern_stays(generator):
    first, again, other = (matrices(generator(4, spread=0.4, seed=seed)) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    assert (np.sign(first) == np.sign(matrices(generator(4)))).all()


def test_constants_fill_their_range_and_heat_is_conserved():
    rod = cx.plants.heat(200, diffusivity=2, source=3, spread=0.4)
    for drawn in (rod.A.diagonal(1) / 2, rod.B.diagonal() / 3):
        assert 0.6 <= drawn.min() < 0.61 and 1.39 < drawn.max() <= 1.4
    assert (rod.A != rod.A.T).nnz == 0 and np.allclose(rod.A.sum(axis=1)[1:-1], 0)


def test_a_spring_pulls_alike_on_both_of_its_masses():
    K = -cx.plants.mesh(4, spread=0.4).A.toarray()[1::2, ::2]
    # K = M⁻¹ S with a symmetric S exactly if the product around a square is the same both ways.
    assert K[0, 1] != K[1, 0] and K[5].sum() == pytest.approx(0, abs=1e-12)
    assert K[0, 1] * K[1, 5] * K[5, 4] * K[4, 0] == pytest.approx(
        K[1, 0] * K[5, 1] * K[4, 5] * K[0, 4]
    )


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize(
    ("key", "value"),
    [*(("spread", x) for x in (-0.1, 1, 40, np.nan, "0.4", None)), ("seed", -1), ("seed", 0.5)],
)
def test_bad_values_are_named(generator, key, value):
    with pytest.raises(cx.InputError, match=rf"plant\.{key}"):
        generator(3, **{key: value})


def test_the_config_reaches_the_generator(coopexp):
    overrides = "plant=chain plant.size=3 plant.spread=0.4 plant.seed=7 pipeline=design"
    assert coopexp("run", *overrides.split(), "hydra.run.dir=a").status == 0
    network = cx.graphs.required(cx.partitions.measured(cx.plants.chain(3, spread=0.4, seed=7)))
    level = cx.synthesis.multipliers(network, cx.Spec()).level
    assert summary("a")["metrics"]["level"] == pytest.approx(level)
