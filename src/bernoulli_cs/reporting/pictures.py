"""Arrays as 8-bit pictures."""

from pathlib import Path

import numpy as np
from PIL import Image

from bernoulli_cs.files import atomic_path


def to_picture(image: np.ndarray) -> Image.Image:
    """A (C, H, W) array in [0, 1] as RGB if C = 3, else as grey planes side by side. Clips."""
    pixels = np.rint(255 * np.clip(np.nan_to_num(image.astype(float)), 0, 1)).astype(np.uint8)
    return Image.fromarray(np.moveaxis(pixels, 0, -1) if len(pixels) == 3 else np.hstack(pixels))


def write_png(path: Path, image: np.ndarray) -> None:
    with atomic_path(path) as temporary:
        to_picture(image).save(temporary, format="PNG")
