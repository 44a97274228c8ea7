import ctypes
import io
import shutil
import subprocess
from itertools import count

import numpy as np
import pytest

from coopexp.export.c.folder import write_sources
from coopexp.export.c.sources import sources

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]


class Replay:
    """The sources in a folder, compiled."""

    def __init__(self, folder, *flags):
        if not shutil.which("cc"):
            pytest.skip("cc is not installed")
        self.folder, self.program = folder, folder / "replay"
        built = self.cc(*flags, *sorted(folder.glob("*.c")), "-lm", "-o", self.program)
        assert built.returncode == 0, built.stderr

    def cc(self, *arguments):
        command = ["cc", *STRICT, *arguments]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True)

    def library(self):
        """The estimators' functions."""
        made = self.cc("-shared", "-fPIC", *self.folder.glob("coop_*.c"), "-o", "coop.so")
        assert made.returncode == 0, made.stderr
        return ctypes.CDLL(str(self.folder / "coop.so"))

    def fed(self, data, *flags):
        return subprocess.run([self.program, *flags], input=data, capture_output=True, timeout=30)

    def __call__(self, rows, *flags):
        text = "".join(",".join(map(repr, row)) + "\n" for row in np.asarray(rows).tolist())
        result = self.fed(text.encode(), *flags)
        assert result.returncode == 0, result.stderr
        return np.loadtxt(io.BytesIO(result.stdout), delimiter=",", ndmin=2)


@pytest.fixture(scope="session")
def built():
    """Compiles a folder."""
    return Replay


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """Exports a design, and compiles it."""
    base, numbers = tmp_path_factory.mktemp("c"), count()

    def compile(design, period=None, real="double", run="test", flags=()):
        folder, made = base / str(next(numbers)), sources(design, run, period, real)
        write_sources(made.files, folder)
        replay = Replay(folder, *flags)
        replay.sources = made
        return replay

    return compile
