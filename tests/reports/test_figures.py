import pytest
from matplotlib.image import imread

import coopexp as cx
from coopexp.reports.graphs import draw_network
from coopexp.reports.panels import panels
from coopexp.reports.trajectories import draw_simulation
from helpers import latex_compiles, needs, wired

AWKWARD = ["<script>alert(1)</script>", "=1+1", "a_b$%", "θ'[1]", r"\input{x}$\frac$", "é中"]


def draw(plant, folder):
    design = cx.synthesis.multipliers(wired(plant), cx.Spec(gain_limit=100))
    simulation = cx.simulate(design, cx.Scenario(horizon=2))
    draw_network(design.network, folder)
    draw_simulation(design.network.partition, simulation, folder)
    return design, simulation


@pytest.mark.parametrize("size", [1, 30, 300])
def test_figures_for_any_size(size, tmp_path):
    design, simulation = draw(cx.plants.chain(size), tmp_path)
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == len(list(tmp_path.glob("*.pdf"))) == 4 + (size > 1)
    assert all(imread(picture).std() > 0.02 for picture in pictures)
    worst = design.network.partition.names[simulation.energies.argmax()]
    assert panels(design.network.partition, simulation)[0].title.split()[1] == worst


@pytest.fixture(scope="module")
def awkward_figure(tmp_path_factory):
    base, folder = cx.plants.chain(3), tmp_path_factory.mktemp("figures")
    parts = {name: AWKWARD[2 * k : 2 * k + 2] for k, name in enumerate(AWKWARD[:3])}
    draw(cx.Plant.from_matrices(base.A, base.B, base.C, states=AWKWARD, subsystems=parts), folder)
    return folder / "fig3_estimates.tex"


def test_names_stay_text(awkward_figure):
    source = awkward_figure.read_text()
    assert r"a\_b\$\%" in source and r"\input" not in source


@needs("pdflatex")
def test_the_latex_compiles(awkward_figure):
    assert latex_compiles(awkward_figure)
