import pytest
import scipy.io

import coopexp as cx


@pytest.fixture
def read(tmp_path):
    def saved(content, **options):
        scipy.io.savemat(tmp_path / "m.mat", content)
        return cx.plants.read(tmp_path / "m.mat", **options)

    return saved
