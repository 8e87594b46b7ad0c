"""Designs and masks on disk, and the conventions of k-space grids."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from bernoulli_cs.arrays import pick_array, read_arrays
from bernoulli_cs.errors import InputError
from bernoulli_cs.files import check_format_version, provenance, unreadable, write_npz
from bernoulli_cs.limits import MAX_SIGNAL_SIZE
from bernoulli_cs.sampling.design import Design, from_centered

FORMAT_VERSION = 1
CONVENTIONS = ("centered", "fftshift", "unshifted")


def check_convention(convention: str | None) -> str:
    if convention not in CONVENTIONS:
        raise InputError(
            "State the FFT convention: convention=centered (SigPy, fastMRI, deepinv), "
            "convention=fftshift (fftshift(fft2(x))) or convention=unshifted (fft2(x))."
        )
    return convention


def as_mask(mask: np.ndarray, convention: str | None, shape: tuple[int, ...] | None) -> np.ndarray:
    """A user's (H, W) or (C, H, W) mask as booleans in unshifted order, broadcast to ``shape``."""
    is_shifted = check_convention(convention) != "unshifted"
    while mask.ndim > 3 and len(mask) == 1:
        mask = mask[0]
    shape = shape or (1, *mask.shape)[-3:]
    if len(shape) != 3 or mask.shape not in (shape, shape[-2:], (1, *shape[-2:])):
        raise InputError(
            f"The mask has shape {mask.shape}, but the images have {shape}. "
            "Give it as (H, W) or (C, H, W)."
        )
    if not np.isfinite(mask).all():
        raise InputError("The mask holds NaN or infinite values. Use 0 and 1.")
    if not (np.isin(mask, (0, 1)).all() or np.isin(mask, (0, 255)).all()):
        raise InputError("The mask holds values other than 0 and 1. Threshold it.")
    return np.broadcast_to(from_centered(mask != 0) if is_shifted else mask != 0, shape)


def read_mask_array(path: Path, convention: str | None) -> np.ndarray:
    """The array in a .npy, .npz or PNG mask, as it is."""
    is_shifted = check_convention(convention) != "unshifted"
    if path.stem in [f"mask_{name}" for name in CONVENTIONS if (name != "unshifted") != is_shifted]:
        raise InputError(f"The name of {path} contradicts convention={convention}. Correct one.")
    if path.suffix.lower() != ".png":
        return pick_array(read_arrays(path), ["mask"], path)
    try:
        with Image.open(path) as image:
            planes = np.moveaxis(np.asarray(image.convert("RGB")), -1, 0)
    except (OSError, ValueError, Image.DecompressionBombError):
        raise unreadable(path) from None
    return planes[0] if (planes == planes[0]).all() else planes


def read_mask(path: Path, convention: str | None, shape: tuple[int, ...]) -> np.ndarray:
    """An unshifted boolean mask of ``shape`` from a mask file, or from a stored design."""
    if path.suffix.lower() == ".npz" and "format_version" in read_arrays(path):
        return as_mask(load_design(path).mask(), "unshifted", shape)
    return as_mask(read_mask_array(path, convention), convention, shape)


def write_design(
    path: Path, design: Design, settings: Mapping[str, Any], **extra: np.ndarray
) -> None:
    write_npz(
        path,
        {
            "format_version": FORMAT_VERSION,
            "convention": "unshifted",
            "shape": design.shape,
            "m": design.m,
            "indices": design.indices,
            "scale": design.scale,
            "probability": design.probability,
            "provenance": json.dumps({**provenance(), "settings": settings}),
            **extra,
        },
    )


def save_design(path: str | PathLike[str], design: Design) -> None:
    """Write a design as a versioned .npz, as ``bcs-mask`` does."""
    write_design(Path(path), design, {})


def load_design(path: str | PathLike[str]) -> Design:
    """Read a design written by ``bcs-mask`` or ``save_design``."""
    path = Path(path)
    arrays = read_arrays(path)
    if not {"format_version", "shape", "m", "indices", "scale", "probability"} <= arrays.keys():
        raise InputError(f"{path} is not a design from bcs-mask. Pass a plain mask as mask.path.")
    check_format_version(arrays["format_version"].tolist(), FORMAT_VERSION, path)
    indices, scale, probability = arrays["indices"], arrays["scale"], arrays["probability"]
    try:
        shape, m = tuple(int(side) for side in arrays["shape"]), int(arrays["m"])
        is_sound = (
            0 < m <= math.prod(shape) <= MAX_SIGNAL_SIZE
            and indices.dtype.kind in "iu"
            and indices.shape == scale.shape == probability.shape == (indices.size,)
            and ((indices >= 0) & (indices < math.prod(shape))).all()
            and (np.isfinite(scale) & (scale > 0)).all()
        )
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError(f"{path} is damaged: its rows do not fit its shape. Make it again.")
    return Design(shape, m, indices.astype(np.int64), scale, probability)
