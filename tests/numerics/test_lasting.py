import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.numerics.lasting import Lasting


def free_chains(count, size, damping, stiffness=1.0):
    """The drift of chains without walls. With damping between neighbours only, they can coast."""
    d = sp.diags_array(
        [-np.ones(size - 1), np.ones(size - 1)], offsets=[0, 1], shape=(size - 1, size)
    )
    K, I = d.T @ d, sp.eye_array(size)
    one = sp.block_array([[None, I], [-stiffness * K, -K - damping * I]])
    return sp.csr_array(0.1 * sp.block_diag([one] * count))


def spans(basis, vectors):
    return abs(vectors - basis @ (basis.T @ vectors)).max() < 1e-7


@pytest.mark.parametrize(("count", "size"), [(1, 20), (1, 700), (12, 60)])
def test_every_island_has_its_common_position(count, size):
    basis = Lasting.of(free_chains(count, size, damping=0.5)).basis
    assert basis.shape[1] == count
    assert spans(basis, np.kron(np.eye(count), np.repeat([[1.0], [0]], size, axis=0)))


@pytest.mark.parametrize(("count", "size"), [(1, 20), (11, 60)])
def test_a_common_speed_lasts_too(count, size):
    basis = Lasting.of(free_chains(count, size, damping=0.0)).basis
    assert basis.shape[1] == 2 * count
    assert spans(basis, np.kron(np.eye(2 * count), np.ones((size, 1))))


def test_a_slow_mode_of_a_large_plant_is_not_taken_for_one_at_rest():
    assert Lasting.of(0.01 * cx.plants.chain(3000).A).basis.shape[1] == 0


def test_a_large_plant_has_no_basis_if_the_modes_are_many_or_move():
    def of(plant):
        return Lasting.of(plant.time.drift(plant.A))

    for plant in (cx.plants.platoon(700), cx.plants.chain(700, damping=0)):
        found = of(plant.sampled(0.1))
        assert (found.basis, found.grows) == (None, False)
    assert Lasting.of(free_chains(1, 700, damping=0.5, stiffness=-1.0)).grows
