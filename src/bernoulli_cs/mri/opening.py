"""Opening a k-space file of any format. What the user or the file states is believed."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from bernoulli_cs.kspace.plausibility import non_cartesian
from bernoulli_cs.mri import bart_files
from bernoulli_cs.mri.containers import (
    CFL_SUFFIXES,
    HDF5_SUFFIXES,
    mri_library,
    open_arrays,
    reading,
)
from bernoulli_cs.mri.header import Header
from bernoulli_cs.mri.ismrmrd_files import ismrmrd_group, ismrmrd_scan
from bernoulli_cs.mri.layouts import MOST_COILS, Layout, plain_scan
from bernoulli_cs.mri.likeness import look_like_coils
from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.mri.stacks import slices_of
from bernoulli_cs.operators.fourier import centered_ifft, crop_or_pad
from bernoulli_cs.support.arrays import choose_array
from bernoulli_cs.support.files import require_file

log = logging.getLogger(__name__)

CENTRE = 24  # rows that every scan for coils has measured


def scan_file(path: Path | None, key: str) -> Path:
    """BART's users leave out the suffix."""
    if path and not path.exists() and (paired := Path(f"{path}.cfl")).exists():
        return paired
    return require_file(path, key)


def _fastmri_header(path: Path) -> Header | None:
    with reading(path), mri_library("h5py").File(path, "r") as file:
        header = Header(file["ismrmrd_header"][()]) if "ismrmrd_header" in file else None
    if header:
        header.check_supported(path)
    return header


def _has_fastmris_axes(array: Any, layout: Layout, has_header: bool) -> bool:
    """Whether it is (slices, coils, H, W) or (slices, H, W), as nothing that is stated denies."""
    shape = array.shape
    own_coil_axes = (1, -3) if len(shape) == 4 else ("none",)
    is_denied = (
        layout.coil_axis not in ("auto", *own_coil_axes)
        or layout.slice_axis not in (None, 0, -len(shape))
        or layout.dimensions == 3
    )
    if is_denied or array.dtype.kind != "c" or len(shape) not in (3, 4):
        return False
    if has_header:
        return True
    if min(shape[-2:]) <= min(max(shape[:-2]) / 2, MOST_COILS):
        return False  # the short axis comes last
    is_unsaid = len(shape) == 3 and layout.coil_axis == "auto" and layout.slice_axis is None
    if is_unsaid and shape[0] <= MOST_COILS:
        centres = crop_or_pad(array[...], [min(side, CENTRE) for side in shape[1:]])
        return not look_like_coils(centered_ifft(centres))
    return True


def _hdf5_scan(array: Any, layout: Layout, path: Path, convention: str | None) -> Scan:
    """An array named ``kspace``, which is fastMRI's name for it."""
    header = _fastmri_header(path)
    if _has_fastmris_axes(array, layout, header is not None):
        scan = slices_of(array, 1 if len(array.shape) == 4 else None, [0])
    else:
        scan = plain_scan(array, layout, path, convention)
    if header and layout.dimensions != 3:
        scan = replace(scan, geometry=header.geometry(scan.read(0).shape[-2:]))
    return replace(scan, convention="centered")


def _has_barts_axes(layout: Layout) -> bool:
    is_denied = layout.slice_axis is not None or layout.dimensions == 2
    return layout.coil_axis in ("auto", bart_files.COILS) and not is_denied


def _scan(path: Path, layout: Layout, convention: str | None) -> Scan:
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES and (group := ismrmrd_group(path, layout.variable)):
        return ismrmrd_scan(path, group)
    arrays = open_arrays(path)
    if found := [name for name in arrays if "traj" in name.lower() and not layout.variable]:
        raise non_cartesian(f"{path} holds the trajectory '{found[0]}'")
    array = choose_array(arrays, ["kspace"], path, layout.variable, "kspace.variable")
    if suffix in CFL_SUFFIXES:
        if _has_barts_axes(layout):
            return bart_files.bart_scan(array)
        return replace(plain_scan(array, layout, path, convention), convention="centered")
    if suffix in HDF5_SUFFIXES and array is arrays.get("kspace"):
        return _hdf5_scan(array, layout, path, convention)
    return plain_scan(array, layout, path, convention)


def open_scan(path: Path, layout: Layout, convention: str | None = None) -> Scan:
    scan = _scan(path, layout, convention)
    return replace(scan, convention=convention or scan.convention)
