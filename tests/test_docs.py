import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from helpers import ROOT, summary

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, flags=re.DOTALL))


@pytest.mark.skipif(os.name != "posix", reason="the page is written for a POSIX shell")
def test_the_page_from_a_file_to_a_design_runs(coopexp, tracked, tmp_path):
    files, *commands = re.split(r"^coopexp ", blocks("own-plant.md", "sh"), flags=re.MULTILINE)
    subprocess.run(["sh", "-ec", files], check=True)
    for command in commands:
        assert coopexp(*shlex.split(command.replace("\\\n", "")), track=True).status == 0
    assert summary(tmp_path / "design")["status"] == "certified"
    assert len(tracked("tags.status = 'certified'")) == 4
    assert len(list((tmp_path / "design" / "export").iterdir())) == 3


def test_the_python_examples_run(run, monkeypatch):
    monkeypatch.chdir(run.parent)
    run.rename("deployed")
    names = {}
    exec(blocks("library.md", "python") + blocks("export.md", "python"), names)
    assert names["design"].level == pytest.approx(2.49, abs=0.01)
    assert names["whole"].nstates == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', text):
        file, _, anchor = link.partition("#")
        target = Path(page.parent, file) if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
