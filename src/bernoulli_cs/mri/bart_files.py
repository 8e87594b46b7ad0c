"""BART's axes: x, y, z, coils, sets of maps, and then frames, echoes, slices and the like."""

import math
from dataclasses import replace

import numpy as np

from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.mri.stacks import along_readout, slices_of
from bernoulli_cs.support.errors import InputError

SPACE = (0, 1, 2)
COILS, SETS, SLICES, AXES = 3, 4, 13, 16


def _with_all_axes(array: np.ndarray) -> np.ndarray:
    return np.expand_dims(array, tuple(range(array.ndim, AXES)))


def _image_axes(shape: tuple[int, ...]) -> list[int]:
    """The two axes of each image. A 3-D scan is cut along x."""
    return [axis for axis in SPACE if shape[axis] > 1][-2:]


def _stacked_axes(shape: tuple[int, ...]) -> list[int]:
    """Those that count the images, slowest first."""
    return [axis for axis in range(AXES) if axis not in (*_image_axes(shape), COILS, SETS)]


def bart_scan(array: np.ndarray) -> Scan:
    array = _with_all_axes(array)
    shape = array.shape
    spatial = [axis for axis in SPACE if shape[axis] > 1]
    if len(spatial) < 2 or (len(spatial) == 3 and math.prod(shape[SETS:]) > 1):
        raise InputError(f"BART's axes are {shape}. Give 2-D slices, or a single 3-D scan.")
    if len(spatial) == 2:
        scan = slices_of(array, COILS, sorted([*_stacked_axes(shape), SETS]))
    else:
        volumes = np.moveaxis(array.reshape(shape[:SETS], order="F"), COILS, 0)
        scan = slices_of(along_readout(volumes, volumes.shape), 1, [0])
    return replace(scan, convention="centered", bart_shape=shape if shape[SETS] == 1 else None)


def fits_scan(array: np.ndarray, scan_shape: tuple[int, ...]) -> bool:
    """Whether BART would repeat ``array``, a mask or maps, over a scan of this shape."""
    sides = enumerate(zip(_with_all_axes(array).shape, scan_shape, strict=True))
    return all(side in (1, whole) or axis == SETS for axis, (side, whole) in sides)


def part_for(array: np.ndarray, scan_shape: tuple[int, ...], number: int) -> np.ndarray:
    """The (sets, coils, H, W) part of a mask or of maps that belongs to one image of a scan."""
    array, stacked = _with_all_axes(array), _stacked_axes(scan_shape)
    places = np.unravel_index(number, [scan_shape[axis] for axis in stacked])
    index: list[int | slice] = [slice(None)] * AXES
    for axis, place in zip(stacked, places, strict=True):
        index[axis] = int(place) if array.shape[axis] > 1 else 0
    down_across_coils_sets = np.asarray(array[tuple(index)])
    return down_across_coils_sets.transpose(3, 2, 0, 1)


def on_bart_axes(images: np.ndarray, scan_shape: tuple[int, ...] | None) -> np.ndarray:
    """(count, H, W) images on the axes of the scan that they came from, or else as slices."""
    if scan_shape is None:
        return np.expand_dims(np.moveaxis(images, 0, -1), tuple(range(2, SLICES)))
    stacked = _stacked_axes(scan_shape)
    laid_out = images.reshape(*(scan_shape[axis] for axis in stacked), *images.shape[1:], 1, 1)
    return laid_out.transpose(np.argsort([*stacked, *_image_axes(scan_shape), COILS, SETS]))
