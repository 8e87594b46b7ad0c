"""The files that come with a scan: its coil maps and its noise scan."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bernoulli_cs.mri import bart_files
from bernoulli_cs.mri.containers import CFL_SUFFIXES, open_arrays
from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.operators.fourier import crop_or_pad
from bernoulli_cs.support.arrays import choose_array
from bernoulli_cs.support.errors import InputError

ISMRMRD_MAPS = "dataset.csm"


def read_noise(path: Path, variable: str | None, coils: int) -> np.ndarray:
    """(coils, samples)."""
    noise = choose_array(open_arrays(path), ["noise"], path, variable, "noise.variable")
    if noise.shape.count(coils) != 1:
        raise InputError(f"{path} has shape {noise.shape}. Give ({coils} coils, samples).")
    return np.moveaxis(noise[...], noise.shape.index(coils), 0).reshape(coils, -1)


def _stacked_maps(maps: np.ndarray, shape: tuple[int, ...], scan: Scan) -> np.ndarray | None:
    """(1 or slices or images, sets, coils, H, W), from coils first or MATLAB's coils last."""
    maps = maps.squeeze()
    if maps.shape[-3:] != shape and maps.shape[:3] == (*shape[1:], shape[0]):
        maps = np.moveaxis(maps, (0, 1, 2), (-2, -1, -3))
    if maps.shape[-3:] != shape:
        return None
    planes = maps.reshape(-1, *shape)
    count = next((n for n in (scan.count, scan.slices) if len(planes) % n == 0), 1)
    if count == 1 and scan.count > 1 and len(planes) > 1:
        return None  # sets, or some of the slices?
    return planes.reshape(count, -1, *shape)


def read_maps(path: Path, variable: str | None, scan: Scan) -> Callable[[int], np.ndarray]:
    """Each image's (sets, coils, H, W) maps. One slice's serve all of its frames."""
    arrays, shape = open_arrays(path), scan.read(0).shape
    array = choose_array(arrays, ["maps", ISMRMRD_MAPS], path, variable, "maps.variable")
    maps = np.asarray(array[...])
    if path.suffix.lower() in CFL_SUFFIXES:
        own = (*maps.shape[: bart_files.SETS], 1, *maps.shape[bart_files.SETS + 1 :])
        axes = scan.bart_shape or (*own, *[1] * (bart_files.AXES - len(own)))
        images = int(np.prod(axes)) // int(np.prod(shape))
        is_usable = bart_files.fits_scan(maps, axes) and images in (1, scan.slices, scan.count)
        if is_usable and bart_files.part_for(maps, axes, 0).shape[1:] == shape:
            return lambda number: bart_files.part_for(maps, axes, number % images)
    else:
        if array is arrays.get(ISMRMRD_MAPS):  # readout last, and without its oversampling
            maps = crop_or_pad(maps.swapaxes(-2, -1), shape[1:])
        if (stack := _stacked_maps(maps, shape, scan)) is not None:
            return lambda number: stack[number % len(stack)]
    raise InputError(f"{path} has shape {array.shape}. Give {scan.count} slice(s) of maps {shape}.")
