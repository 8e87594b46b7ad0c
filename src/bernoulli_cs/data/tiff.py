"""The TIFF files that Pillow cannot read: float64, float colour, and some that are inverted."""

import io

import numpy as np
import tifffile

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.limits import MAX_SOURCE_PIXELS

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PHOTOMETRIC, ORIENTATION, WHITE_IS_ZERO = 262, 274, 0


def page_count(content: bytes) -> int:
    """1 for a damaged file, which then fails by name when it is decoded."""
    try:
        with tifffile.TiffFile(io.BytesIO(content)) as file:
            return max(1, len(file.pages))
    except Exception:
        return 1


def read_page(content: bytes, name: str, number: int) -> tuple[np.ndarray, bool] | None:
    """Upright (H, W) or (H, W, C) pixels and whether white is zero, or None for a damaged file."""
    try:
        with tifffile.TiffFile(io.BytesIO(content)) as file:
            page = file.pages[number].aspage()
            if page.imagelength * page.imagewidth > MAX_SOURCE_PIXELS or page.photometric > 2:
                return None
            pixels, turn = page.asarray(), int(page.tags.valueof(ORIENTATION, 1))
    except Exception as error:
        if "imagecodecs" in str(error):
            raise InputError(f"The compression of {name} needs: pip install imagecodecs") from None
        return None
    pixels = np.moveaxis(pixels, 0, -1) if page.axes == "SYX" else pixels
    if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (3,), (4,)):
        return None
    pixels = pixels.swapaxes(0, 1) if turn > 4 else pixels
    down, across = (-1 if turn in turns else 1 for turns in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return pixels[::down, ::across], page.photometric == WHITE_IS_ZERO
