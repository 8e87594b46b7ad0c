"""The measurement operator SF, and one recovery problem."""

import math
from dataclasses import dataclass

import numpy as np

from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.sampling.design import Design


def measure(unitary: Unitary, design: Design, signals: np.ndarray) -> np.ndarray:
    """SFx = √(n/m) (Fx)[indices], from (…, *shape) to (…, rows)."""
    return design.gain * unitary.flatten(unitary.forward(signals))[..., design.indices]


def measure_adjoint(
    unitary: Unitary, design: Design, values: np.ndarray, is_complex: bool = False
) -> np.ndarray:
    """F*S*y, or on real signals its real part: the adjoint of ``measure``. Repeated rows add up."""
    spectrum = np.zeros(design.n, dtype=values.dtype)
    np.add.at(spectrum, design.indices, design.gain * values)
    image = unitary.adjoint(spectrum.reshape(design.shape))
    return image if is_complex else image.real


def stack_parts(values: np.ndarray) -> np.ndarray:
    """Complex (…, rows) as real (…, 2 rows); real values pass through."""
    return np.concatenate([values.real, values.imag], -1) if np.iscomplexobj(values) else values


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a solver may see of a trial.

    ``values`` is b = SFx₀ + noise, one per row, complex when F is. ``noise_std`` is the standard
    deviation of each real or imaginary part of the noise. ``seed`` is for random restarts.
    If not ``noise_is_known``, ``noise_std`` is 0 and a prior may estimate it.
    """

    design: Design
    values: np.ndarray
    noise_std: float = 0.0
    seed: int = 0
    noise_is_known: bool = True

    @property
    def target(self) -> np.ndarray:
        """D̃b."""
        return self.design.scale * self.values

    @property
    def noise_norm(self) -> float:
        """The root of E‖D̃ · noise‖²."""
        parts = 2 if np.iscomplexobj(self.values) else 1
        return self.noise_std * math.sqrt(parts) * float(np.linalg.norm(self.design.scale))

    def on_grid(self) -> np.ndarray:
        """b at its rows of the unshifted grid, and 0 elsewhere. A repeated row keeps its last."""
        grid = np.zeros(self.design.shape, complex)
        grid.flat[self.design.indices] = self.values
        return grid

    def relative_residual(self, unitary: Unitary, image: np.ndarray) -> float:
        """‖D̃(SFx − b)‖ / ‖D̃b‖, or the numerator alone when b = 0."""
        misfit = self.design.scale * measure(unitary, self.design, image) - self.target
        return float(np.linalg.norm(misfit) / (np.linalg.norm(self.target) or 1.0))
