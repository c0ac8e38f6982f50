"""A figure as a PNG file.

Pillow tries five filters on every row, which takes four times as long as the compression, and
makes a plot's file no smaller.
"""

from __future__ import annotations

import struct
import zlib
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGBA, _IN_METRES = 8, 6, 1
_COMPRESSION = 3
_METRES_AN_INCH = 0.0254


def png_of(figure: Figure) -> bytes:
    """As `savefig`, which would also draw a fitted figure twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
    # Each row begins with the number of its filter, and 0 is none.
    rows = np.pad(np.frombuffer(pixels, np.uint8).reshape(height, -1), ((0, 0), (1, 0)))
    dots = round(figure.dpi / _METRES_AN_INCH)
    chunks = (
        b"IHDR" + struct.pack(">IIBB3x", width, height, _BITS, _RGBA),
        b"pHYs" + struct.pack(">IIB", dots, dots, _IN_METRES),
        b"IDAT" + zlib.compress(rows.data, _COMPRESSION),
        b"IEND",
    )
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
