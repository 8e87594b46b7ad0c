"""One recovery problem: all that a prior is given."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bernoulli_cs.operators.encoding import Encoding
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import opposite_rows


def stack_parts(values: np.ndarray) -> np.ndarray:
    """Complex (…, rows) as real (…, 2 rows); real values pass through."""
    return np.concatenate([values.real, values.imag], -1) if np.iscomplexobj(values) else values


@dataclass(frozen=True, eq=False)
class Problem:
    """``values`` is b = A x₀ + noise for A = ``encoding``: (rows,), or (coils, rows).

    ``noise_std`` is the standard deviation of each real or imaginary part of the noise. If not
    ``noise_is_known``, it is 0 and a prior may estimate it. ``seed`` is for random restarts.
    ``outline`` is the image's rough brightness, of peak 1, where a reference scan shows it.
    """

    encoding: Encoding
    values: np.ndarray
    noise_std: float = 0.0
    seed: int = 0
    noise_is_known: bool = True
    outline: np.ndarray | None = None

    @property
    def design(self) -> Design:
        return self.encoding.design

    @property
    def target(self) -> np.ndarray:
        """D̃b."""
        return self.design.scale * self.values

    @property
    def noise_norm(self) -> float:
        """The root of E‖D̃ · noise‖²."""
        parts = 2 if np.iscomplexobj(self.values) else 1
        coils = len(np.atleast_2d(self.values))
        return self.noise_std * math.sqrt(parts * coils) * float(np.linalg.norm(self.design.scale))

    def zero_filled(self) -> np.ndarray:
        """The image with nothing in the rows that were not measured."""
        return self.encoding.back_projection(self.values)

    def on_grid(self) -> np.ndarray:
        """One coil's b at its rows of the unshifted grid. A repeated row keeps its last value."""
        grid = np.zeros(self.design.shape, complex)
        grid.flat[self.design.indices] = self.values
        return grid

    def merged(self, weights: np.ndarray, conjugates: bool) -> tuple[np.ndarray, np.ndarray]:
        """For one coil, each row's total of ``weights`` and its weighted mean of Fx, on the grid.

        With ``conjugates``, a measurement of k also counts as one of −k.
        """
        design = self.design
        rows, values = design.indices, self.values / design.gain
        if conjugates:
            opposite = opposite_rows(design.shape).take(rows)
            rows, values = np.concatenate([rows, opposite]), np.concatenate([values, values.conj()])
            weights = np.tile(weights, 2)
        weight, mean = np.bincount(rows, weights, design.n), np.zeros(design.n, values.dtype)
        totals = weight[rows]
        np.add.at(mean, rows, weights / np.where(totals > 0, totals, 1) * values)
        return weight.reshape(design.shape), mean.reshape(design.shape)

    def keeping(self, is_kept: np.ndarray) -> "Problem":
        """The problem with only some of its measurements, each still in the same units."""
        old = self.design
        design = replace(
            old,
            indices=old.indices[is_kept],
            scale=old.scale[is_kept],
            probability=old.probability[is_kept],
        )
        encoding = self.encoding.with_design(design)
        return replace(self, encoding=encoding, values=self.values[..., is_kept])

    def relative_residual(self, image: np.ndarray) -> float:
        """‖D̃(Ax − b)‖ / ‖D̃b‖, or the numerator alone when b = 0."""
        misfit = self.design.scale * self.encoding.forward(image) - self.target
        return float(np.linalg.norm(misfit) / (np.linalg.norm(self.target) or 1.0))
