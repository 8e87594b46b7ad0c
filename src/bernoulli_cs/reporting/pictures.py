"""Arrays as 8-bit pictures."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from bernoulli_cs.files import atomic_path


def to_picture(image: np.ndarray) -> Image.Image:
    """A (C, H, W) array in [0, 1] as RGB if C = 3, else as grey planes side by side. Clips."""
    pixels = np.rint(255 * np.clip(np.nan_to_num(image.astype(float)), 0, 1)).astype(np.uint8)
    return Image.fromarray(np.moveaxis(pixels, 0, -1) if len(pixels) == 3 else np.hstack(pixels))


def write_png(path: Path, image: np.ndarray) -> None:
    with atomic_path(path) as temporary:
        to_picture(image).save(temporary, format="PNG")


def write_comparison(path: Path, truth: np.ndarray, mask: np.ndarray, recovery: np.ndarray) -> None:
    """Truth, mask, recovery and error side by side. The error is stretched to its own maximum."""
    error = np.abs(recovery - truth).max(axis=0, keepdims=True)
    peak = float(error.max())
    tiles = {
        "truth": truth,
        "mask": mask,
        "recovery": recovery,
        f"error (white = {peak:.1e})": error / (peak or 1.0),
    }
    width, gap, caption = 224, 6, 20
    height = max(1, min(4 * width, round(width * truth.shape[1] / truth.shape[2])))
    sheet = Image.new("RGB", (len(tiles) * (width + gap) - gap, height + caption), "white")
    for number, (title, tile) in enumerate(tiles.items()):
        left = number * (width + gap)
        sheet.paste(
            to_picture(tile).resize((width, height), Image.Resampling.NEAREST), (left, caption)
        )
        ImageDraw.Draw(sheet).text((left + 2, 2), title, fill="black", font_size=13)
    with atomic_path(path) as temporary:
        sheet.save(temporary, format="PNG")
