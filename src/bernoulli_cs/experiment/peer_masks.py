"""Masks from SigPy and deepinv, drawn by the packages themselves (the `peers` extra)."""

import importlib.util
import math
from functools import lru_cache

import numpy as np
import torch

from bernoulli_cs.errors import InputError
from bernoulli_cs.sampling.design import from_centered

LINE_GENERATORS = {
    "random_lines": "RandomMaskGenerator",
    "gaussian_lines": "GaussianMaskGenerator",
    "equispaced_lines": "EquispacedMaskGenerator",
}
PEER_SAMPLERS = ("poisson_disc", *LINE_GENERATORS)


def require_peer(sampler: str) -> None:
    package = "sigpy" if sampler == "poisson_disc" else "deepinv"
    if importlib.util.find_spec(package) is None:
        raise InputError(f"sampler={sampler} needs {package}. In a clone: pip install '.[peers]'")


class _WideningTolerance:
    """A ``tol`` that grows as it is compared: SigPy's search never ends if it cannot meet a fixed one."""

    __array_ufunc__ = None  # makes NumPy scalars defer to the comparisons below

    def __init__(self, start: float) -> None:
        self.value, self.comparisons = start, 0

    def __gt__(self, miss: float) -> bool:
        self.comparisons += 1
        if self.comparisons > 12:
            self.value *= 2
        return bool(miss < self.value)

    def __le__(self, miss: float) -> bool:
        return bool(miss >= self.value)


def _poisson_disc(
    plane: tuple[int, ...], share: float, calibration: float, seed: int
) -> np.ndarray:
    from sigpy.mri import poisson

    centre = tuple(round(side * math.sqrt(calibration * share)) for side in plane)
    tolerance = _WideningTolerance(0.01 / share)
    return poisson(plane, 1 / share, calib=centre, dtype=float, seed=seed, tol=tolerance) > 0


def _lines(
    sampler: str, plane: tuple[int, ...], share: float, calibration: float, seed: int
) -> np.ndarray:
    from deepinv.physics import generator

    masks = getattr(generator, LINE_GENERATORS[sampler])(
        (1, *plane),
        acceleration=1 / share,
        center_fraction=calibration * share,
        rng=torch.Generator().manual_seed(seed),
    )
    return masks.step()["mask"][0, 0].numpy() > 0


@lru_cache(maxsize=256)
def peer_mask(
    sampler: str, shape: tuple[int, ...], m: int, calibration: float, seed: int
) -> np.ndarray:
    """An unshifted mask of about m rows, the same in every channel. Lines are vertical.

    ``calibration`` is the share of m that goes to a fully sampled centre.
    """
    plane, share = shape[-2:], m / math.prod(shape)
    try:
        if sampler == "poisson_disc":
            centered = _poisson_disc(plane, share, calibration, seed)
        else:
            centered = _lines(sampler, plane, share, calibration, seed)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"sampler={sampler} cannot make a mask of {m:,} rows: {error}") from None
    return np.broadcast_to(from_centered(centered), shape)
