"""Cut the figures' font out of Matplotlib's DejaVu Sans, with the fontTools that Matplotlib needs.

python tools/cut_font.py
"""

import shutil
from pathlib import Path

from fontTools import subset, ttLib
from matplotlib import font_manager

TARGET = Path(__file__).resolve().parents[1] / "coopexp" / "reports" / "fonts"
# Family, style, full and PostScript name, and the typographic family that Matplotlib 3.9 reads.
# They must differ from those of the whole font, which is used beside this one.
NAMES = {1: "coopexp Sans", 2: "Regular", 4: "coopexp Sans", 6: "coopexpSans", 16: "coopexp Sans"}
LETTERS = [*range(0x20, 0x100), *range(0x391, 0x3CA), *map(ord, "‖−…⁻⁰⁴⁵⁶⁷⁸⁹")]
UNUSED = ["GPOS", "GSUB", "GDEF", "MATH", "FFTM"]

if __name__ == "__main__":
    whole = Path(font_manager.findfont("DejaVu Sans"))
    options = subset.Options(drop_tables=UNUSED, legacy_kern=True, notdef_outline=True)
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=LETTERS)
    with ttLib.TTFont(whole, recalcTimestamp=False) as font:
        cutter.subset(font)
        for record in font["name"].names:
            record.string = NAMES.get(record.nameID, record.string)
        font.save(TARGET / "sans.ttf")
    shutil.copyfile(whole.with_name("LICENSE_DEJAVU"), TARGET / "LICENSE")
