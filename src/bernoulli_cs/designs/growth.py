"""Growing a mask in stages, where the prior's reconstructions are still wrong."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.ndimage

from bernoulli_cs.designs.scenes import Scene, Scenes
from bernoulli_cs.designs.schemes import make_scheme
from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.priors.spectrum import variance_removed
from bernoulli_cs.reconstruction.method import Task
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.layout import mirror
from bernoulli_cs.support.runtime import map_in_threads

T = TypeVar("T")

FIRST_SHARE = 0.2  # of the budget, taken from the spectrum before anything is reconstructed
POWER, COIL_POWER = 4.0, 1.5  # α² is the error's power to this power
LINE_TILT = 0.5  # later lines help to predict the gaps inside them, so outer ones count for more
VALUES_PER_STAGE = 8 * 256**2  # so large images are fewer
FEWEST_IMAGES, MOST_IMAGES = 4, 32
MOST_LINE_STAGES = 24
DENSITY_BLUR = 1 / 32  # of a side
SAMPLES_WANTED = 50  # per row; with fewer images, neighbouring rows make up the number


class Stage(NamedTuple):
    """The flat ``rows`` that it added, and each row's coherence and chance in it."""

    rows: np.ndarray
    alpha: np.ndarray
    chances: np.ndarray


@dataclass(frozen=True, eq=False)
class Examples:
    """Scenes of one split, which are measured and solved as the settings say."""

    workspace: Workspace[DesignSettings]
    split: str

    @cached_property
    def _scenes(self) -> Scenes:
        return Scenes(self.workspace, self.split)

    @cached_property
    def count(self) -> int:
        most = self.workspace.settings.coherence.images
        if not self._scenes.are_images:
            return most
        return min(most, len(self.workspace.dataset.split(self.split)))

    def scene(self, number: int) -> Scene:
        if not self._scenes.are_images:
            return self._scenes.drawn(np.random.default_rng([len(self.split), number]))
        available = len(self.workspace.dataset.split(self.split))
        return self._scenes.of_image(number * available // self.count)

    def solved(
        self, scenes: Sequence[Scene], design: Design, read: Callable[[Scene, Task, np.ndarray], T]
    ) -> list[T]:
        """``read(scene, task, solution)`` for each scene under ``design``."""
        cell = self.workspace.settings
        solve, rng = self.workspace.solver(cell.solver), np.random.default_rng(cell.seed)
        pairs = [(scene, scene.measure(design, cell, rng)) for scene in scenes]
        if self.workspace.prior.is_thread_safe:

            def solve_and_read(pair: tuple[Scene, Task]) -> T:
                scene, task = pair
                return read(scene, task, solve([task.problem])[0].image)

            return map_in_threads(solve_and_read, pairs)
        recoveries = solve([task.problem for _, task in pairs])
        return [read(*pair, one.image) for pair, one in zip(pairs, recoveries, strict=True)]


def images_per_stage(cell: DesignSettings) -> int:
    return int(np.clip(VALUES_PER_STAGE // cell.n, FEWEST_IMAGES, MOST_IMAGES))


def stage_budgets(cell: DesignSettings, fewest: int) -> list[int]:
    """m after each stage, in whole units. Lines come one at a time, unless they are many."""
    unit = cell.grouping.unit_size(cell.data.shape)
    last = cell.budget // unit
    first = min(last, max(1, fewest // unit, round(FIRST_SHARE * last)))
    if cell.lines:
        counts = np.linspace(first, last, min(last - first, MOST_LINE_STAGES) + 1)
    else:
        counts = np.geomspace(first, last, cell.coherence.stages + 1)
    return sorted({unit * round(count) for count in counts.tolist()})


def _error_moments(scene: Scene, task: Task, solution: np.ndarray) -> np.ndarray:
    """Re[e e*] between the channels of each row of the error e, as (C, C, H, W), summed over coils.

    It is divided by the whole error, since every image counts alike in a mean of decibels.
    """
    encoding = task.problem.encoding
    errors = scene.spectrum(encoding) - encoding.spectrum(solution)
    errors = errors.reshape(-1, *encoding.design.shape)
    moments = np.einsum("kchw,kdhw->cdhw", errors.conj(), errors).real
    return np.nan_to_num(moments / (np.trace(moments).sum() or 1.0))


def _smoothed(moments: np.ndarray, is_open: np.ndarray, images: int) -> np.ndarray:
    """Each open row averaged with its open neighbours, so that chance does not choose the rows."""
    width = math.sqrt(max(0, SAMPLES_WANTED / images - 1) / (4 * math.pi))
    trend = _distances(is_open.shape) ** -2

    def blurred(grid: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(grid, width, mode="wrap", axes=(-2, -1))

    both_open = np.where(is_open & is_open[:, None], 1.0, 0.0)
    shares = np.sqrt(np.maximum(blurred(np.where(is_open, 1.0, 0.0)), 1e-9))
    return both_open * trend * blurred(both_open * moments / trend) / (shares * shares[:, None])


def _distances(shape: tuple[int, ...]) -> np.ndarray:
    return np.maximum(radius(shape), 1 / max(shape))


def _coherences(
    cell: DesignSettings, moments: np.ndarray, taken: np.ndarray, images: int
) -> np.ndarray:
    is_open = ~(taken | mirror(taken)) if cell.fold_conjugates else ~taken
    if not cell.lines:  # a line is already a sum over many rows
        moments = _smoothed(moments, is_open, images)
    energy = cell.grouping.pool(variance_removed(moments + 1e-30) * is_open)
    if cell.lines:
        energy *= _distances(energy.shape) ** LINE_TILT
    power = cell.coherence.power
    if power == "auto":
        power = COIL_POWER if cell.coils else POWER
    relative = energy / (energy.max() or 1.0)
    return cell.grouping.spread(np.maximum(relative, 1e-12) ** power, cell.data.shape)


def in_order(
    cell: DesignSettings, rows: np.ndarray, alpha: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """``rows``, unit by unit: those in the mask ``first``, and then a random order by coherence.

    Sorting by u/α² for uniform u leaves every leading part with about the right density.
    """
    shape, pooled = cell.data.shape, cell.grouping.pool_coherences(alpha)
    units = np.broadcast_to(np.arange(pooled.size).reshape(pooled.shape), shape).flat[rows]
    luck = np.random.default_rng(cell.seed).uniform(0.5, 1, pooled.size)
    keys = np.where(first.flat[rows], np.inf, pooled.flat[units] ** 2 / luck[units])
    return rows[np.lexsort((units, -keys))]


def grow(
    workspace: Workspace[DesignSettings], budgets: Sequence[int], start: Stage
) -> Iterator[Stage]:
    """The stages after ``start``. Each reconstructs other training images, if there are enough."""
    cell, examples = workspace.settings, Examples(workspace, "train")
    rng, taken = np.random.default_rng([cell.seed, 1]), np.zeros(cell.data.shape, bool)
    taken.flat[start.rows] = True
    count = images_per_stage(cell)
    count = min(examples.count, max(FEWEST_IMAGES, count // 2) if cell.lines else count)
    turns = np.resize(rng.permutation(examples.count), (len(budgets), count))
    for m, numbers in zip(budgets, turns, strict=True):
        scenes = [examples.scene(number) for number in numbers]
        moments = np.mean(examples.solved(scenes, design_from_mask(taken), _error_moments), axis=0)
        alpha = _coherences(cell, moments, taken, count)
        scheme = make_scheme(workspace.replace({"m": m}), alpha, taken)
        added = np.flatnonzero(scheme.draw(rng).mask() & ~taken)
        yield Stage(
            in_order(cell, added, alpha, taken), alpha, np.where(taken, 0, scheme.marginals)
        )
        taken.flat[added] = True


def evened(workspace: Workspace[DesignSettings], taken: np.ndarray, forced: np.ndarray) -> Stage:
    """The same density, drawn again in one go. Coils want rows apart, and stages leave clumps."""
    cell, widths = workspace.settings, DENSITY_BLUR * np.array(taken.shape[-2:])
    near, room = (
        scipy.ndimage.gaussian_filter(np.where(grid, 1.0, 0.0), widths, mode="wrap", axes=(-2, -1))
        for grid in (taken & ~forced, ~forced)
    )
    alpha = np.sqrt(near / np.maximum(room, 1e-9) + 1e-6)
    scheme = make_scheme(workspace, alpha)
    return Stage(
        in_order(cell, scheme.draw(cell.seed).indices, alpha, forced), alpha, scheme.marginals
    )
