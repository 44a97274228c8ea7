"""A small copy of Matplotlib's DejaVu Sans. Embedding the whole font takes most of a PDF's time."""

from __future__ import annotations

import atexit
import functools
import logging
import shutil
import tempfile
from pathlib import Path

from fontTools import subset, ttLib
from matplotlib import font_manager

WHOLE, SMALL = "DejaVu Sans", "coopexp Sans"
NAMES = {1: SMALL, 2: "Regular", 4: SMALL, 6: "coopexpSans"}  # Family, style, full, PostScript.
LETTERS = [*range(0x20, 0x100), *range(0x391, 0x3CA), *map(ord, "‖−…⁻⁰⁴⁵⁶⁷⁸⁹")]


@functools.cache
def families() -> list[str]:
    """The small font, and the whole one for any letter that it lacks."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    dropped = ["GPOS", "GSUB", "GDEF", "MATH", "FFTM"]
    cutter = subset.Subsetter(
        subset.Options(drop_tables=dropped, legacy_kern=True, notdef_outline=True)
    )
    cutter.populate(unicodes=LETTERS)
    try:
        folder = tempfile.mkdtemp(prefix="coopexp-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with ttLib.TTFont(str(font_manager.findfont(WHOLE)), recalcTimestamp=False) as font:
            cutter.subset(font)
            for record in font["name"].names:
                record.string = NAMES.get(record.nameID, record.string)
            font.save(file := Path(folder) / "small.ttf")
    except OSError:
        return [WHOLE]
    font_manager.fontManager.addfont(file)
    return [SMALL, WHOLE]
