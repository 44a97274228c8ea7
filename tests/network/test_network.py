import numpy as np
import pytest

import coopexp as cx
from helpers import wired

PLANT = cx.plants.paper()
HOLDS = [["x11", "x12"], ["x21", "x22", "x23"], ["x31", "x32"], ["x23", "x41", "x42"]]
REQUIRED = [[1, 4], [3, 1], [3, 2], [3, 4], [4, 2]]


def test_the_example_has_the_corrected_edges_and_out_degrees():
    network = wired(PLANT)
    assert (network.edges + 1).tolist() == REQUIRED
    assert np.bincount(network.links.fusion).tolist() == [8, 1]
    assert network.out_degrees().tolist() == [1, 1, 0, 0, 0, 3, 1, 1, 1, 1]


def test_explicit_lists_give_the_same_network():
    network = cx.graphs.explicit(cx.partitions.explicit(PLANT, HOLDS), REQUIRED)
    assert (network.extended_graph() != wired(PLANT).extended_graph()).nnz == 0


@pytest.mark.parametrize(("graph", "edges"), [("overlap", 6), ("ring", 8), ("complete", 12)])
def test_graphs_add_to_the_required_edges(graph, edges):
    network = getattr(cx.graphs, graph)(cx.partitions.measured(PLANT))
    assert len(network.edges) == edges
    assert all(edge in (network.edges + 1).tolist() for edge in REQUIRED)


def test_full_estimators_need_no_edge():
    assert len(cx.graphs.required(cx.partitions.full(PLANT)).edges) == 0


def test_the_published_figure_lacks_an_edge():
    published = [edge for edge in REQUIRED if edge != [3, 4]]
    with pytest.raises(cx.InputError, match=r"3 → 4 \(x31 drives estimator 4\)"):
        cx.graphs.explicit(cx.partitions.measured(PLANT), published)


def test_an_owner_can_be_chosen():
    partition = cx.partitions.explicit(PLANT, HOLDS, owners={"x23": 4})
    assert partition.estimator[partition.owner_slot[PLANT.states.index("x23")]] == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"holds": [["x12"], *HOLDS[1:]]}, "No estimator holds x11"),
        ({"holds": [*HOLDS[:3], ["x41", "x42"]]}, "y4 reads x23, which its estimator 4"),
        ({"holds": [["x1l"], *HOLDS[1:]]}, "no state named 'x1l'"),
        ({"holds": [*HOLDS, []]}, "Estimator 5 holds no state"),
        ({"holds": HOLDS, "owners": {"x11": 2}}, "cannot own"),
        ({"holds": HOLDS, "sensors": [["y1"], ["y1"]]}, "y1 twice"),
    ],
)
def test_bad_partitions_are_named(arguments, words):
    with pytest.raises(cx.InputError, match=words):
        cx.partitions.explicit(PLANT, **arguments)
