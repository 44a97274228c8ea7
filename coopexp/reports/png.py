"""A figure as PNG. Pillow tries every row filter, which on line art is slow and saves nothing."""

from __future__ import annotations

import struct
import zlib

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def png(figure: Figure, dpi: int) -> bytes:
    """The file's content: 8-bit RGBA, with its resolution."""
    before, figure.dpi = figure.dpi, dpi
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
    figure.dpi = before
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # Each begins with its filter, 0 for none.
    rows[:, 1:] = np.frombuffer(pixels, np.uint8).reshape(height, -1)
    per_metre = round(dpi / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 2),
        b"IEND",
    )
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
