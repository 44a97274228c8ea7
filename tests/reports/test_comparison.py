import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coopexp.reports.comparison import Comparison, Entry
from coopexp.reports.formats import writer
from coopexp.reports.style import styled
from coopexp.reports.tradeoffs import plots
from helpers import needs

HOSTILE = "</td></script><img src=x onerror=document.title='run'>"


def run(level, links, plant="p", status="certified", metrics=(), **settings):
    found = {"links": links, **({"level": level} if level else {}), **dict(metrics)}
    settings = {key.replace("__", "."): str(value) for key, value in settings.items()}
    return Entry("run", "here", status, settings, found, {"plant": plant}, None if level else "Why")


@pytest.fixture(scope="module")
def sweep():
    """Two methods and three α. One run is infeasible, and one is too old to have an excess."""
    levels = {"joint": (9, 10, None), HOSTILE: (2, 3, 100)}
    entries = [
        run(
            level,
            9 if method == "joint" else 13,
            status="certified" if level else "infeasible",
            metrics={"excess": level / 2, "least_level": 2} if level and level != 3 else {},
            synthesis=method,
            synthesis__alpha=alpha,
            solver="scs",
        )
        for method, row in levels.items()
        for alpha, level in zip((0.5, 2, 10), row, strict=True)
    ]
    return Comparison.of(entries)


def charts(comparison):
    with styled():
        return dict(plots(comparison.table, comparison.settings, "no.", comparison.sort))


def test_the_table_leads_with_the_result(sweep):
    head, first, *_ = (line.split() for line in sweep.text(10).splitlines())
    assert head[:7] == ["no.", "status", "level", "excess", "links", "synthesis", "alpha"]
    assert first[:6] == ["1", "*", "certified", "2", "1", "13"]


def test_only_comparable_runs_beat_each_other():
    entries = [run(1, 1), run(2, 2), run(5, 5, "q"), run(6, 6, "q"), run(7, 7, "r")]
    entries += [run(8, 8, synthesis__gamma=2), run(9, 9, synthesis__gamma=2)]
    shown = Comparison.of(entries).shown()
    assert shown.level[shown[""] == "*"].tolist() == [1, 5, 8]


def test_a_narrow_terminal_loses_only_details(monkeypatch):
    details = ("least_level", "true_level", "rms_error", "kalman_rms_error", "error_energy")
    entries = [run(k, k, metrics=dict.fromkeys(details, k) | {"max_order": 3}) for k in (1, 2)]
    monkeypatch.setenv("COLUMNS", "72")
    head, _, _, same, cut, *_ = Comparison.of(entries, "error_energy").text(9).splitlines()
    assert len(head) <= 72 and "error_energy" in head and "least_level" in head
    assert same == "throughout: max_order 3" and cut.endswith("rms_error, kalman_rms_error")


def test_each_key_has_a_plot_in_which_every_run_is_labelled(sweep):
    drawn = charts(sweep)
    titles = [chart.title.removeprefix("level against ") for chart in drawn.values()]
    assert titles == ["links", "synthesis.alpha", "synthesis"]
    for chart in drawn.values():
        labels = [n for text in chart.axes.texts for n in text.get_text().split(",")]
        assert sorted(labels) == list("123456")


def test_a_key_is_drawn_against_what_it_changes():
    entries = [run(1, 1, metrics={"error_energy": k + 1}, seed=k) for k in range(3)]
    assert list(charts(Comparison.of(entries))) == ["error_energy_setting_1"]


VALUES = st.sampled_from([0, 1e-9, 1, 1e12, "auto", "$x$", "", None])
RUNS = st.tuples(st.sampled_from([None, 1e-9, 1, 1e7]), st.integers(0, 2), VALUES, VALUES)


@settings(max_examples=12)
@given(st.lists(RUNS, min_size=1, max_size=5))
def test_any_runs_have_their_place_in_each_plot(runs):
    entries = []
    for level, links, *values in runs:
        given = {k: v for k, v in zip(("graph", "a__b"), values, strict=True) if v is not None}
        entries.append(run(level, links, status="certified" if level else "failed", **given))
    comparison = Comparison.of(entries)
    for chart in charts(comparison).values():
        key = chart.title.rpartition(" ")[2]
        expected = comparison.table.dropna(subset=key)
        assert sorted(row for spot in chart.spots for row in spot.rows) == list(expected.index)
        assert all(0 < spot.left < 1 and 0 < spot.top < 1 for spot in chart.spots)


def test_the_files_keep_their_columns(sweep, tmp_path):
    writer(file := tmp_path / "t.csv")(sweep)
    first, last = ["no.", "name", "synthesis", "synthesis.alpha", "status"], ["pareto", "source"]
    columns = list(pd.read_csv(file))
    assert columns[:5] == first and columns[-4:] == ["group", *last, "reason"]


@needs("chromium")
def test_the_page_in_a_browser(sweep, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    writer(file := tmp_path / "t.html")(sweep)
    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, faults = browser.new_page(viewport={"width": 400, "height": 800}), []
        page.route(lambda url: url != file.as_uri(), lambda r: (faults.append(r), r.abort()))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.set_default_timeout(10_000)
        page.goto(file.as_uri())

        def sorted_by(heading):
            page.get_by_role("button", name=re.compile(f"^{heading}")).click()
            return "".join(page.locator("td:first-child").all_text_contents())

        assert sorted_by("level") == "123456" and sorted_by("level") == "543216"
        assert sorted_by("excess") == "134526" and sorted_by("alpha") == "134256"
        page.locator("figure").nth(1).locator("[data-runs='1']").hover()
        assert page.locator("tr.lit").get_attribute("id") == "run-1"
        assert HOSTILE[:40] in page.locator("#tip").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        assert page.title().startswith("6 runs") and not faults


def test_a_bound_is_not_shown_as_if_it_were_exact():
    exact = run(2, 5, metrics={"true_level": 1.9})
    large = replace(exact, inexact={"true_level": "lower bound", "decay_rate": "estimate"})
    comparison = Comparison.of([exact, large])
    assert "Not exact: true_level (lower bound in 1 of 2)." in comparison.text(5)
    assert comparison.table.inexact[1] == "true_level: lower bound, decay_rate: estimate"
