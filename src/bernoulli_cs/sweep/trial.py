"""Trials: a signal is measured, recovered and scored.

Each random choice has its own stream, seeded by (seed, purpose, trial) alone. So trial t has the
same signal in every cell, and the same rows and noise under every preconditioner and solver.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from bernoulli_cs.designs.scenes import Scene, Scenes
from bernoulli_cs.designs.sources import DrawDesign
from bernoulli_cs.priors.solving import Recovery
from bernoulli_cs.reconstruction.error.estimate import estimated_error
from bernoulli_cs.reconstruction.error.result import CannotTell
from bernoulli_cs.reconstruction.method import Task
from bernoulli_cs.sweep.settings import Cell, CellSettings

Trial = dict[str, Any]
VALUES_PER_BATCH = 2**24  # caps the batch for large images
VALUES_PER_COIL_PIXEL = 48  # a scene with coils also holds their maps and data
SECONDS_PER_BATCH = 10  # about the most work that a kill may lose
GROWTH = 3  # a batch is at most this many times the trials before it, whose pace is known


class Stream(IntEnum):
    SIGNAL, ROWS, NOISE, SOLVER = range(4)


class Sample(NamedTuple):
    """One trial in pictures, each (C, H, W). The mask is in unshifted order."""

    truth: np.ndarray
    mask: np.ndarray
    recovery: np.ndarray
    zero_filled: np.ndarray | None = None

    def in_magnitudes(self) -> "Sample":
        """Coils leave an image's phase open, so it is not compared."""
        plain = None if self.zero_filled is None else np.abs(self.zero_filled)
        return Sample(np.abs(self.truth), self.mask, np.abs(self.recovery), plain)


def signals_are_images(workspace: Cell) -> bool:
    return Scenes(workspace, workspace.settings.split).are_images


@dataclass(frozen=True)
class TrialRunner:
    workspace: Cell
    draw_design: DrawDesign

    @property
    def cell(self) -> CellSettings:
        return self.workspace.settings

    @cached_property
    def _scenes(self) -> Scenes:
        return Scenes(self.workspace, self.cell.split)

    @property
    def _most_in_memory(self) -> int:
        values = self.cell.n * (VALUES_PER_COIL_PIXEL if self.cell.coils else 1)
        return max(1, VALUES_PER_BATCH // values)

    def _rng(self, stream: Stream, trial: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.cell.seed, spawn_key=(stream, trial))
        )

    def scene(self, trial: int) -> Scene:
        """Made once for all the cells that share it."""
        workspace, cell = self.workspace, self.cell
        images = workspace.dataset.digest if self._scenes.are_images else None
        prior = workspace.prior  # kept beside its scenes, so that its id is not reused
        key = (id(prior), images, cell.split, cell.signal, cell.coils, cell.seed, trial)
        most = self._most_in_memory
        return workspace.memo.keep("scenes", key, lambda: (prior, self._scene(trial)), most)[1]

    def _scene(self, trial: int) -> Scene:
        if not self._scenes.are_images:
            return self._scenes.drawn(self._rng(Stream.SIGNAL, trial))
        count = len(self.workspace.dataset.split(self.cell.split))
        return self._scenes.of_image(self._rng(Stream.SIGNAL, 0).permutation(count)[trial % count])

    def task(self, trial: int, scene: Scene) -> Task:
        design = self.draw_design(self._rng(Stream.ROWS, trial))
        seed = int(self._rng(Stream.SOLVER, trial).integers(2**62))
        return scene.measure(design, self.cell, self._rng(Stream.NOISE, trial), seed)

    def run_in_batches(self, numbers: Sequence[int]) -> Iterator[tuple[list[Trial], Sample]]:
        """Each batch of trials as it finishes, with the first of them in pictures.

        Batches start small and are kept short by the clock, since each is stored when it ends.
        """
        largest = min(self.cell.solver.batch_size, self._most_in_memory)
        size, done = min(largest, 2 if self.workspace.prior.solves_in_batches else 1), 0
        with tqdm(total=len(numbers), desc="Trials", delay=1, mininterval=1, leave=False) as bar:
            while done < len(numbers):
                batch, start = numbers[done : done + size], time.perf_counter()
                results = self._run(batch)
                pace = (time.perf_counter() - start) / len(batch)
                yield results
                bar.update(len(batch))
                done += len(batch)
                size = max(1, int(min(largest, GROWTH * done, SECONDS_PER_BATCH / (pace + 1e-9))))

    def _run(self, numbers: Sequence[int]) -> tuple[list[Trial], Sample]:
        scenes = [self.scene(trial) for trial in numbers]
        tasks = list(map(self.task, numbers, scenes))
        start = time.perf_counter()
        recoveries = self.workspace.solver(self.cell.solver)([task.problem for task in tasks])
        seconds = (time.perf_counter() - start) / len(numbers)
        scores = zip(numbers, map(self._score, scenes, tasks, recoveries), strict=True)
        trials = [{"trial": number, "seconds": seconds, **score} for number, score in scores]
        problem, finish = tasks[0]
        sample = Sample(scenes[0].truth, problem.design.mask(), finish(recoveries[0].image))
        if numbers[0] == 0 and self.cell.transform.name == "dft":
            sample = sample._replace(zero_filled=finish(problem.zero_filled()))
        if self.cell.coils:
            sample = sample.in_magnitudes()
        return trials, sample

    def _score(self, scene: Scene, task: Task, recovery: Recovery) -> Trial:
        image = task.finish(recovery.image)
        is_untouched = self.cell.signal == "image" or self.workspace.prior.leaves_images
        error, psnr, ssim = scene.score(image, with_ssim=is_untouched)
        status = "ok" if scene.truth.any() else "blank"
        if not (math.isfinite(error) and np.isfinite(image).all()):
            error, status = math.nan, "nan"
        trial = {
            "rows": int(task.problem.design.indices.size),
            "rel_error": error,
            "status": status,
            "converged": bool(recovery.converged) and status != "nan",
            "iterations": recovery.iterations,
            "residual": task.problem.relative_residual(recovery.image),
            "psnr": psnr,
            "ssim": ssim if is_untouched else math.nan,
        }
        if scene.is_scan:
            trial["frame_error"], trial["frame_psnr"], _ = scene.frame_score(image)
        return trial | (self._estimate(task, recovery) if self.cell.error else {})

    def _estimate(self, task: Task, recovery: Recovery) -> Trial:
        solve, found = self.workspace.solver(self.cell.solver), (math.nan,) * 3
        try:
            error = estimated_error(task, recovery.image, lambda part: solve([part])[0].image)
            found = (error.rel_error, error.low, error.high)
        except CannotTell as reason:
            self.workspace.warn_once(f"No error is estimated. {reason}")
        return dict(zip(("estimate", "estimate_low", "estimate_high"), found, strict=True))
