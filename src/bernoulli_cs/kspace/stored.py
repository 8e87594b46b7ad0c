"""Designs and masks on disk, and the conventions of k-space grids."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.sampling.design import Design, from_centered
from bernoulli_cs.support.arrays import read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import check_format_version, provenance, write_npz
from bernoulli_cs.support.limits import MAX_SIGNAL_SIZE

FORMAT_VERSION = 1
CONVENTIONS = ("centered", "fftshift", "unshifted")


def check_convention(convention: str | None) -> str:
    if convention not in CONVENTIONS:
        raise InputError(
            "State the FFT convention: convention=centered (SigPy, fastMRI, deepinv), "
            "convention=fftshift (fftshift(fft2(x))) or convention=unshifted (fft2(x))."
        )
    return convention


def plain_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask for (C, H, W) data as (H, W), if it is in one of fastMRI's or deepinv's forms.

    Those give a line as one entry, or have an axis for the real and imaginary parts.
    """
    if mask.ndim == 0 or mask.shape[-3:] == shape or mask.shape == shape[1:]:
        return mask
    if mask.ndim > 2 and mask.shape[-1] <= 2 < shape[-1] and mask.shape[-2] in (1, shape[-1]):
        is_parts = mask.shape[-2] > 1 and (mask == mask[..., :1]).all()
        mask = mask[..., 0] if is_parts or mask.shape[-3] > 1 else mask
    planes = mask.reshape(-1, *np.atleast_2d(mask).shape[-2:])
    fits = all(side in (1, whole) for side, whole in zip(planes.shape[1:], shape[1:], strict=True))
    return np.broadcast_to(planes[0], shape[1:]) if fits and (planes == planes[0]).all() else mask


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
