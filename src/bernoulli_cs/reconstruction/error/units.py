"""A mask as units that were taken or not, each with the chance that it had."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import mirror

WIDTHS = (2, 4, 8, 16)  # of the windows in which a mask's density is measured, in rows
NEIGHBOURS = 4  # a window is widened until it holds about this many


@dataclass(frozen=True, eq=False)
class Units:
    """A unit is what one measurement reveals: k with −k, all channels, or a line, as they apply.

    ``labels`` gives each row of the (C, H, W) grid its unit. The others have a value for each unit.
    ``pattern`` is the mask, with the axes that it does not vary along cut to length 1.
    """

    labels: np.ndarray
    pattern: np.ndarray
    is_taken: np.ndarray
    chance: np.ndarray
    density: np.ndarray
    touching: np.ndarray  # the share of the rows next to it that were taken
    radius: np.ndarray
    is_on_axis: np.ndarray
    has_sibling: np.ndarray  # whether another channel was measured at its frequency

    @property
    def are_lines(self) -> bool:
        return min(self.pattern.shape[1:]) == 1

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels.ravel())

    def on_pattern(self, values: np.ndarray) -> np.ndarray:
        """Each unit's value at its rows of ``pattern``."""
        return values[self.labels[tuple(map(slice, self.pattern.shape))]]

    def totals(self, grid: np.ndarray) -> np.ndarray:
        """The sum of a (C, H, W) or flat grid over each unit."""
        return np.bincount(self.labels.ravel(), grid.ravel())


def _pattern(mask: np.ndarray) -> np.ndarray:
    if (mask == mask[0]).all():
        mask = mask[:1]
    down, across = mask.any(2, keepdims=True), mask.any(1, keepdims=True)
    if (mask == (down & across)).all():  # lines, though a partial echo may cut them short
        return np.asarray(down if down.mean() < across.mean() else across)
    return mask


def local_density(pattern: np.ndarray) -> np.ndarray:
    """The share of each row's neighbours that were taken. The row itself does not count."""
    taken, impulse = pattern.astype(float), np.zeros(pattern.shape)
    impulse[:, 0, 0] = 1
    density = np.full(pattern.shape, np.nan)
    for width in WIDTHS:
        blurred, window = (
            scipy.ndimage.gaussian_filter(grid, width, mode="wrap", axes=(1, 2))
            for grid in (taken, impulse)
        )
        own = window[0, 0, 0]
        others = (blurred - own * taken) / (1 - own)
        is_settled = (others >= NEIGHBOURS * own) | (width == WIDTHS[-1])
        density = np.where(np.isnan(density) & is_settled, others, density)
    return density.clip(0, 1)


def touching_share(pattern: np.ndarray) -> np.ndarray:
    size = [1, *(min(3, side) for side in pattern.shape[1:])]
    around = np.ones(size)
    around[0, size[1] // 2, size[2] // 2] = 0
    return scipy.ndimage.convolve(pattern.astype(float), around / max(around.sum(), 1), mode="wrap")


def units_of(design: Design, is_real: bool) -> Units:
    """A design's own probabilities are used if it has any. A plain mask's are its density."""
    mask, stated = design.mask(), np.zeros(design.shape)
    stated.flat[design.indices] = design.probability
    if is_real:
        mask, stated = mask | mirror(mask), np.maximum(stated, mirror(stated))
    pattern = _pattern(mask)
    places = np.arange(pattern.size).reshape(pattern.shape)
    if is_real:
        places = np.minimum(places, mirror(places))
    firsts, numbers = np.unique(places, return_inverse=True)
    labels = np.broadcast_to(numbers.reshape(pattern.shape), design.shape)

    def of_each(grid: np.ndarray) -> np.ndarray:
        return np.broadcast_to(grid, pattern.shape).flat[firsts]

    density = of_each(local_density(pattern))
    chance = np.maximum(density, 1 / pattern.size)
    if (design.probability < 1).any():
        chance = np.zeros(firsts.size)
        np.maximum.at(chance, labels.ravel(), stated.ravel())
    down, across = np.indices(pattern.shape[1:])
    return Units(
        labels,
        pattern,
        is_taken=of_each(pattern),
        chance=chance,
        density=density,
        touching=of_each(touching_share(pattern)),
        radius=of_each(radius(pattern.shape)),
        is_on_axis=of_each((down == 0) | (across == 0)),
        has_sibling=of_each(pattern.sum(0) > pattern.astype(int)),
    )
