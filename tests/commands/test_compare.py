import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from coopexp.config.overrides import quoted
from coopexp.reports.comparison import Comparison, Entry, pareto
from coopexp.reports.formats import writer
from helpers import latex_compiles, needs

AWKWARD = ["<script>alert(1)</script>", "=1+1", "a_b$%", "θ'[1]"]


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(0, 4)), min_size=1, max_size=12))
def test_the_pareto_front_is_what_nothing_dominates(points):
    table = pd.DataFrame(points, columns=["level", "links"]).assign(status="certified")
    beaten = [any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points) for p in points]
    assert pareto(table).tolist() == [not b for b in beaten]


def test_selection_and_differences(coopexp, tracked, monkeypatch):
    monkeypatch.setattr("coopexp.commands.compare.PAGE_SIZE", 2)
    sweep = ["pipeline=design", "graph=required,complete", "synthesis.gain_limit=10,100"]
    coopexp("run", "-m", *sweep, "hydra.sweep.dir=s", track=True)
    coopexp("run", "plant=chain", "pipeline=design", "tracking.experiment=other", track=True)

    def compared(*arguments):
        result = coopexp("compare", *arguments, "-o", "t.parquet")
        return pd.read_parquet("t.parquet"), result.out

    table, text = compared()
    assert len(table) == 5 and "not comparable" in text
    table, text = compared("--sweep", "sweep over graph, synthesis.gain_limit")
    assert list(table)[2:5] == ["graph", "synthesis.gain_limit", "status"]
    assert table.level.is_monotonic_increasing and "not comparable" not in text
    assert np.allclose(compared("s")[0].level, table.level)
    assert len(compared("-e", "other")[0]) == 1
    assert len(compared("-f", "params.graph = 'complete' and metrics.max_gain > 20")[0]) == 1
    for wrong in (
        ["-f", "level <"],
        ["-e", "othre"],
        ["-s", "x"],
        ["-o", "t.doc"],
        ["--sort", "x"],
    ):
        assert coopexp("compare", *wrong).status == 2


def test_the_curve_of_level_against_links(coopexp, tracked):
    plant = ["plant=chain", "plant.size=3", "hydra.sweep.dir=s"]
    assert coopexp("run", "experiment=links", "synthesis.share=0,1", *plant, track=True).status == 0
    assert coopexp("compare", "-o", "t.csv").status == 0
    every, none = pd.read_csv("t.csv").itertuples()
    # Two couplings each way; and three sensors, each of which two more estimators can hear.
    assert (none.links, every.links) == (4, 4 + 3 * 2)
    assert 1 <= every.excess <= 1.011 and every.level < none.level and every.pareto and none.pareto
    assert Path("s/figures/level_links.png").is_file()


def test_names_stay_text_everywhere(coopexp, tracked):
    for k, name in enumerate(AWKWARD):
        names = [
            f"plant.states=[{quoted(name)}]",
            f"tracking.experiment={name}",
            f"tracking.name={name}",
        ]
        plant = [
            "plant=inline",
            f"plant.A=[[-{k + 1}]]",
            "plant.B=[1]",
            "plant.C=[1]",
            "pipeline=design",
        ]
        assert coopexp("run", *plant, *names, track=True).status == 0
        assert coopexp("compare", "-e", name, "-o", "one.parquet").status == 0
        assert pd.read_parquet("one.parquet").name.tolist() == [name]
    assert coopexp("compare", "-o", "t.csv", "-o", "t.tex", "-o", "t.html").status == 0

    with open("t.csv", encoding="utf-8") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {*AWKWARD, "'=1+1"} - {"=1+1"}
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = (lambda tag, _: tags.append(tag)), texts.append
    page.feed(Path("t.html").read_text(encoding="utf-8"))
    assert tags.count("script") == 1 and all(name in "".join(texts) for name in AWKWARD)
    assert r"a\_b\$\%" in Path("t.tex").read_text(encoding="ascii")


@needs("pdflatex")
def test_the_latex_table_compiles(tmp_path):
    entries = [Entry(name, "", "certified", {"key": name}, {"level": 1.0}, {}) for name in AWKWARD]
    writer(file := tmp_path / "t.tex")(Comparison.of(entries))
    assert latex_compiles(file)


def test_a_huge_parameter_and_an_odd_estimator_name_are_tracked(coopexp, tracked):
    A = json.dumps(np.round(-np.eye(48) - 1e-3, 3).tolist())
    parts = f"plant.subsystems={{a: {list(range(48))}}}"
    Path("p.json").write_text(
        json.dumps({"A": [[-1]], "C": [[1]], "subsystems": {"θ[1]@bus": [0]}})
    )
    big = ["plant=inline", f"plant.A={A}", "plant.measured=[0]", parts, "pipeline=graph"]
    for overrides in (big, ["plant=file", "plant.path=p.json", "pipeline=simulate"]):
        assert coopexp("run", *overrides, track=True).err == ""
    assert len(A) > 10_000 and [run.info.status for run in tracked()] == ["FINISHED"] * 2
