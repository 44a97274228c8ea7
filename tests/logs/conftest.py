import numpy as np
import pytest

import coopexp as cx
from coopexp.logs.hints import Hints
from coopexp.logs.samples import Log
from coopexp.logs.timing import Timing


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def read(saved):
    """The rows (time, Q, T), the gaps and the notes of a log, or of a file with this content."""

    class Reading:
        def __init__(self, source, period=1, time_unit=None, **hints):
            plant = cx.Plant.from_matrices(
                [[-1]],
                [1],
                [1],
                Bu=[1],
                inputs=["Q"],
                sensors=["T"],
                period=period,
                time_unit=time_unit,
            )
            source = saved(source) if isinstance(source, str | bytes) else source
            pieces = list(Timing(log := Log(source, plant, Hints(**hints)), plant))
            self.rows = np.vstack([np.c_[s.time, s.u, s.y] for s, *_ in pieces])
            self.gaps = np.concatenate([piece.gaps for piece in pieces])
            self.time, self.Q, self.T = (column.tolist() for column in self.rows.T)
            self.notes = "\n".join(log.notes)

    return Reading
