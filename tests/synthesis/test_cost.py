import numpy as np
import pytest

import coopexp as cx
from coopexp.synthesis.diagnosis.cost import Cost
from helpers import stepped, wired


def entangled(size):
    """Cells of equal rates, joined at random."""
    A = np.eye(size)[np.random.default_rng(0).permutation(size)] + np.eye(size, k=1)
    parts = {str(k): [k] for k in range(size)}
    return cx.Plant.from_matrices(A + A.T - 5 * np.eye(size), None, np.eye(size), subsystems=parts)


@pytest.mark.parametrize(
    ("plant", "given"),
    [
        (cx.plants.chain(500, spread=0.4), True),
        (cx.plants.mesh(20), True),
        (stepped(cx.plants.chain(500), 1e-3), True),
        (cx.plants.chain(500, spring=100), False),
        (cx.plants.platoon(500), False),
        (cx.plants.heat(8).sampled(0.05), False),
        (entangled(1000), False),
    ],
)
def test_a_time_is_given_only_for_regular_plants(plant, given):
    assert str(Cost.of(wired(plant), cx.Spec())).startswith("about") == given
