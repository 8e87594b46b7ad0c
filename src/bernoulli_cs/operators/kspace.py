"""A user's k-space values, in any usual convention, as a recovery problem."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from bernoulli_cs.errors import InputError
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.operators.stored import check_convention
from bernoulli_cs.operators.unitary import centering_phase
from bernoulli_cs.sampling.design import Design, from_centered
from bernoulli_cs.sampling.layout import mirror

NORM_EXPONENTS = {"ortho": 0.0, "backward": -0.5, "forward": 0.5}  # of H·W, to reach "ortho"


class KspaceFormat(NamedTuple):
    """``noise_std`` is that of each real or imaginary part of a value, in the values' own units.

    None means that it is not known.
    """

    convention: str | None
    norm: str = "ortho"
    noise_std: float | None = None


def _at_rows(design: Design, kspace: np.ndarray, convention: str) -> np.ndarray:
    """The values in the design's order, from a full grid or from the vector ``grid[mask]``."""
    positions = np.arange(design.n).reshape(design.shape)
    positions = (positions if convention == "unshifted" else from_centered(positions)).ravel()
    positions = positions[design.indices]
    if kspace.shape == positions.shape:
        return kspace[positions.argsort(kind="stable").argsort()]
    if kspace.squeeze().shape != tuple(side for side in design.shape if side > 1):
        raise InputError(
            f"The k-space values have shape {kspace.shape}. Give the whole grid {design.shape}, "
            f"or the {positions.size:,} measured values as the vector grid[mask]."
        )
    values = kspace.ravel()[positions]
    inside, everywhere = np.count_nonzero(values), np.count_nonzero(kspace)
    is_zero_filled = everywhere <= 1.1 * positions.size
    if is_zero_filled and inside < 0.9 * min(everywhere, positions.size):
        raise InputError(
            "The k-space grid is zero-filled, but not with this mask. Check that both follow "
            f"convention={convention}."
        )
    return values


def _warn_if_not_real(design: Design, values: np.ndarray, noise_std: float) -> None:
    spectrum = np.zeros(design.shape, dtype=complex)
    spectrum.flat[design.indices] = values
    paired = design.mask() & mirror(design.mask())
    asymmetry = np.linalg.norm((spectrum - mirror(spectrum).conj())[paired]) / 2
    if asymmetry > 0.1 * np.linalg.norm(spectrum[paired]) + 3 * noise_std * math.sqrt(paired.sum()):
        warnings.warn(
            "The values at k and −k are not conjugates, so they do not come from a real image. "
            "Check convention and noise_std; complex images are not supported.",
            stacklevel=4,
        )


def problem_from_kspace(design: Design, kspace: np.ndarray, form: KspaceFormat) -> Problem:
    convention, norm, noise_std = (
        check_convention(form.convention),
        form.norm,
        form.noise_std or 0.0,
    )
    if norm not in NORM_EXPONENTS:
        raise InputError(f"norm={norm} is not valid. Choose ortho, backward or forward.")
    if not 0 <= noise_std < math.inf:
        raise InputError(f"noise_std={noise_std} is not valid. Give a finite value, 0 or more.")
    if kspace.dtype.kind != "c":
        raise InputError(
            f"The k-space values are {kspace.dtype}. Give complex ones: real + 1j * imag."
        )
    if not np.isfinite(kspace).all():
        raise InputError(
            "The k-space values hold NaN or infinity. Put 0 where nothing was measured."
        )
    values = _at_rows(design, kspace, convention).astype(complex)
    if convention == "centered":
        values /= np.broadcast_to(centering_phase(design.shape), design.shape).flat[design.indices]
    _warn_if_not_real(design, values, noise_std)
    factor = design.gain * math.prod(design.shape[-2:]) ** NORM_EXPONENTS[norm]
    return Problem(design, factor * values, factor * noise_std, 0, form.noise_std is not None)
