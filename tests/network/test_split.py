import numpy as np
import pytest

import coopexp as cx


def shuffled_chain(size):
    base, order = cx.plants.chain(size), np.random.default_rng(0).permutation(2 * size)
    return cx.Plant.from_matrices(base.A[order][:, order], base.B[order], base.C[:, order])


@pytest.mark.parametrize("count", [1, 5, 30])
def test_a_shuffled_chain_is_cut_into_pieces_of_chain(count):
    network = cx.graphs.required(cx.partitions.auto(shuffled_chain(30), estimators=count))
    assert network.partition.count == count
    assert len(network.edges) == 2 * (count - 1)
    assert network.partition.size == 60


def test_a_plant_without_subsystems_is_split_untold():
    assert cx.partitions.measured(shuffled_chain(30)).count == 6
    assert cx.partitions.measured(shuffled_chain(30), size=20).count == 3


def test_a_sensors_states_stay_together():
    heat = cx.plants.heat(4)
    C = np.zeros(20)
    C[[9, 10]] = 1
    assert cx.partitions.auto(cx.Plant.from_matrices(heat.A, heat.B, C), estimators=2).size == 20


@pytest.mark.parametrize(("depth", "orders"), [(0, [2] * 5), (1, [4, 6, 6, 6, 4]), (9, [10] * 5)])
def test_overlap_reaches_as_deep_as_told(depth, orders):
    assert cx.partitions.overlap(cx.plants.chain(5), depth).orders.tolist() == orders


@pytest.mark.parametrize(("repair", "edges", "slots"), [("edge", 5, 10), ("hold", 4, 12)])
def test_both_repairs_of_the_published_graph(repair, edges, slots, caplog):
    published = [[1, 4], [3, 1], [3, 2], [4, 2]]
    network = cx.graphs.explicit(cx.partitions.measured(cx.plants.paper()), published, repair)
    assert (len(network.edges), network.partition.size) == (edges, slots)
    assert caplog.records
    assert cx.check(cx.synthesis.multipliers(network, cx.Spec()))


@pytest.mark.parametrize("arguments", [{"estimators": 0}, {"estimators": 61}, {"size": 0}])
def test_impossible_counts_are_named(arguments):
    with pytest.raises(cx.InputError, match=r"`(estimators|size)`"):
        cx.partitions.auto(shuffled_chain(30), **arguments)
