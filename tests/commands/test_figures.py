import shutil


def test_figures_are_redrawn_from_the_tables(coopexp, run):
    before = {file.name: file.read_bytes() for file in (run / "figures").iterdir()}
    shutil.rmtree(run / "figures")
    assert coopexp("figures", run).status == 0
    assert {file.name: file.read_bytes() for file in (run / "figures").iterdir()} == before
