"""A user's mask file."""

from pathlib import Path

import numpy as np
from PIL import Image

from bernoulli_cs.kspace.stored import (
    CONVENTIONS,
    as_mask,
    check_convention,
    load_design,
    plain_mask,
)
from bernoulli_cs.mri.containers import CFL_SUFFIXES, choose_array, open_arrays
from bernoulli_cs.support.arrays import read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import unreadable


def read_mask_array(path: Path, convention: str | None, variable: str | None = None) -> np.ndarray:
    """The array in a mask file, as it is. BART's loses the spatial axis that it does not use."""
    is_shifted = check_convention(convention) != "unshifted"
    if path.stem in [f"mask_{name}" for name in CONVENTIONS if (name != "unshifted") != is_shifted]:
        raise InputError(f"The name of {path} contradicts convention={convention}. Correct one.")
    if path.suffix.lower() != ".png":
        mask = np.array(
            choose_array(open_arrays(path), variable, ["mask"], path, "mask.variable")[...]
        )
        if path.suffix.lower() in CFL_SUFFIXES and mask.size == np.prod(mask.shape[:3]):
            return (
                mask.reshape([side for side in mask.shape if side > 1])
                if len(mask) == 1 < min(mask.shape[1:3])
                else mask.reshape(len(mask), -1)
            )
        return mask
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
    return as_mask(plain_mask(read_mask_array(path, convention), shape), convention, shape)
