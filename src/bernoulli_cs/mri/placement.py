"""Where an ISMRMRD file's slices lie in the patient."""

import numpy as np

from bernoulli_cs.mri.scan import Geometry

TO_NIFTI = np.diag([-1.0, -1.0, 1.0])  # from left, posterior, superior to right, anterior, superior
EVEN = 0.01  # mm


def depths(heads: np.ndarray) -> np.ndarray:
    """Each slice's position along the first one's normal, from one acquisition header a slice."""
    return heads["position"].astype(float) @ heads["slice_dir"][0]


def slice_order(heads: np.ndarray) -> np.ndarray:
    """By position where the slices are parallel. Scanners often number them interleaved."""
    if not np.allclose(heads["slice_dir"], heads["slice_dir"][0], atol=1e-3):
        return np.arange(len(heads))
    return np.argsort(depths(heads), kind="stable")


def placed(geometry: Geometry, heads: np.ndarray, slices: int, is_volume: bool) -> Geometry:
    """``geometry`` with the true distance between slices, and an affine if they are a grid.

    ``heads`` are in the order of the slices. A position is an image's or a volume's middle.
    """
    if geometry.spacing is None or geometry.size is None:
        return geometry
    gaps, spacing = np.diff(depths(heads)), geometry.spacing
    is_even = is_volume or not gaps.size or (gaps.min() > EVEN and np.ptp(gaps) < EVEN)
    if gaps.size and gaps.min() > EVEN and not is_volume:
        spacing = (*spacing[:2], float(gaps.mean()))
    names = ["read_dir", "phase_dir", "slice_dir"]
    names = [*names[1:], names[0]] if is_volume else names  # a volume is cut along its readout
    directions = np.stack([heads[name][0] for name in names], 1).astype(float)
    if not is_even or not np.allclose(directions.T @ directions, np.eye(3), atol=1e-3):
        return geometry._replace(spacing=spacing)
    steps = directions * spacing
    middle = np.array([*geometry.size, slices if is_volume else 0]) // 2
    affine = np.eye(4)
    affine[:3, :3] = TO_NIFTI @ steps
    affine[:3, 3] = TO_NIFTI @ (heads["position"][0] - steps @ middle)
    return geometry._replace(spacing=spacing, affine=affine)
