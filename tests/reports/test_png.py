import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from coopexp.reports.style import save


def test_the_png_is_the_one_that_matplotlib_would_write(tmp_path):
    figure = Figure(figsize=(2.013, 1.5))
    figure.add_subplot(xlabel="time").plot([0, 2, 1])
    save(figure, tmp_path, "plot")
    figure.savefig(theirs := io.BytesIO(), format="png", dpi=200)
    with Image.open(tmp_path / "plot.png") as ours:
        assert np.array_equal(ours, Image.open(theirs))
        assert ours.info["dpi"] == pytest.approx((200, 200), 1e-4)
