import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread

import coopexp as cx
from coopexp.network.links import KINDS
from coopexp.reports.extended import Extended
from coopexp.reports.graphs import EDGES, draw_network, edge_kinds
from coopexp.reports.messages import messages_figure
from helpers import every_link, random_network


def talkative(network, links, seed=0):
    rng, p = np.random.default_rng(seed), len(network.plant.sensors)
    size = links if p else 0
    targets = rng.integers(network.partition.count, size=size)
    return network.with_innovations(targets, rng.integers(max(p, 1), size=size))


def own(plant):
    return cx.graphs.required(cx.partitions.own(plant))


def test_an_edge_is_required_only_if_the_plant_demands_it():
    network = own(cx.plants.paper()).with_innovations([0, 3], [3, 0])
    kinds = zip(network.edges + 1, edge_kinds(network), strict=True)
    found = {f"{j}{k}": EDGES[kind] for (j, k), kind in kinds}
    required = ["14", "24", "31", "32", "42"]  # 2 → 4 for the part x23 of y4.
    assert found == dict.fromkeys(required, "required edge") | {"41": "for innovations"}


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_extended_graph_has_a_path_wherever_one_error_drives_another(seed):
    network = talkative(random_network(seed).owned(), 4, seed)
    graph, part, plant = Extended.of(network), network.partition, network.plant
    # Dense, from the equations: A − L C, with a gain wherever a link allows one.
    A, C = plant.A.toarray() != 0, plant.C.toarray() != 0
    drives = A | (network.heard.toarray()[part.home] @ C > 0)
    drawn = np.zeros((len(graph.subject),) * 2, bool)
    drawn[graph.arrows[:, 1], graph.arrows[:, 0]] = True
    states, sensors = np.flatnonzero(~graph.sensor), np.flatnonzero(graph.sensor)
    states = states[np.argsort(graph.subject[states])]
    inside = graph.estimator[sensors, None] == part.home
    reads = drawn[np.ix_(sensors, states)] | (inside & C[graph.subject[sensors]])
    corrects = drawn[np.ix_(states, sensors)] | inside.T
    paths = drawn[np.ix_(states, states)] | corrects @ reads
    between = part.home[:, None] != part.home
    assert (paths == drives)[between].all()


def test_each_link_is_one_mark_beside_its_name():
    network = every_link().network
    axes, links = messages_figure(network).axes[0], network.links
    names = {t.get_position()[1]: t.get_text() for t in axes.texts if t.get_ha() == "right"}
    *marks, senders = axes.lines
    found = [
        (line.get_label().split()[1], senders.get_xdata()[row], names[row].split()[-1], target)
        for line in marks
        for target, row in zip(*line.get_data(), strict=True)
    ]
    expected = [
        (KINDS[kind], source, f"x{state + 1}" if output < 0 else f"y{output + 1}", target)
        for source, target, state, kind, output in zip(*links.columns, strict=True)
    ]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("size", [3, 40, 3000])
def test_networks_of_any_size_are_drawn(size, tmp_path):
    draw_network(talkative(own(cx.plants.platoon(size)), 3 * size), tmp_path)
    pictures = sorted(tmp_path.glob("*.png"))
    assert [p.stem for p in pictures] == ["fig1_estimators", "fig2_extended_graph", "fig4_links"]
    for picture in (imread(p)[..., :3] for p in pictures):
        assert (picture[..., 0] - picture[..., 2] > 0.15).any()  # The orange of innovations.
        assert (picture[:, [0, -1]] == 1).all()  # Nothing is cut off.
