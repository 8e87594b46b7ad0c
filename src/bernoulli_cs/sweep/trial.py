"""Trials: a signal is measured, recovered and scored.

Each random choice has its own stream, seeded by (seed, purpose, trial) alone. So trial t has the
same signal in every cell, and the same rows and noise under every preconditioner and solver.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from bernoulli_cs.designs.sources import DrawDesign
from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.operators.problem import Problem, measure
from bernoulli_cs.priors.solving import Recovery
from bernoulli_cs.sweep.settings import Cell, CellSettings

Trial = dict[str, Any]
SSIM_WINDOW = 7
VALUES_PER_BATCH = 2**24  # caps the batch for large images


class Stream(IntEnum):
    SIGNAL, ROWS, NOISE, SOLVER = range(4)


class Sample(NamedTuple):
    """One trial in pictures, each (C, H, W). The mask is in unshifted order."""

    truth: np.ndarray
    mask: np.ndarray
    recovery: np.ndarray
    zero_filled: np.ndarray | None = None


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """‖x̂ − x₀‖ / ‖x₀‖; for a blank x₀, ‖x̂‖."""
    return float(np.linalg.norm(estimate - truth) / (np.linalg.norm(truth) or 1.0))


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """In dB, for a peak of 1, without clipping. An exact recovery reads 320."""
    return float(-10 * np.log10(np.maximum(np.square(np.abs(estimate - truth)).mean(), 1e-32)))


def ssim(estimate: np.ndarray, truth: np.ndarray) -> float:
    """scikit-image's, for a range of 1, averaged over channels. Of magnitudes, if complex."""
    from skimage.metrics import structural_similarity

    pair = map(np.abs, (truth, estimate)) if np.iscomplexobj(truth) else (truth, estimate)
    return float(structural_similarity(*pair, data_range=1, channel_axis=0))


def signals_are_images(workspace: Cell) -> bool:
    return workspace.settings.signal == "image" or not workspace.prior.draws_signals


@dataclass(frozen=True)
class TrialRunner:
    workspace: Cell
    draw_design: DrawDesign

    @property
    def cell(self) -> CellSettings:
        return self.workspace.settings

    def _rng(self, stream: Stream, trial: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.cell.seed, spawn_key=(stream, trial))
        )

    def signal(self, trial: int) -> np.ndarray:
        """Made once for all the cells that share it."""
        workspace, cell = self.workspace, self.cell
        images = workspace.dataset.digest if signals_are_images(workspace) else None
        prior = workspace.prior  # kept beside its signals, so that its id is not reused
        key = (id(prior), images, cell.split, cell.signal, cell.seed, trial)
        most = max(1, VALUES_PER_BATCH // cell.n)
        return workspace.memo.keep("signals", key, lambda: (prior, self._signal(trial)), most)[1]

    def _signal(self, trial: int) -> np.ndarray:
        prior = self.workspace.prior
        if not signals_are_images(self.workspace):
            return prior.checked("sample", self._rng(Stream.SIGNAL, trial))
        images = self.workspace.dataset.split(self.cell.split)
        image = images[self._rng(Stream.SIGNAL, 0).permutation(len(images))[trial % len(images)]]
        return prior.checked("project", image) if self.cell.signal == "model" else image

    def problem(self, trial: int, signal: np.ndarray) -> Problem:
        """b = SFx₀ + σ‖x₀‖g/√m, where each real or imaginary part of g is N(0, 1)."""
        design, unitary = self.draw_design(self._rng(Stream.ROWS, trial)), self.workspace.unitary
        values = measure(unitary, design, signal)
        noise_std = self.cell.sigma * float(np.linalg.norm(signal)) / math.sqrt(design.m)
        if noise_std:
            parts = self._rng(Stream.NOISE, trial).standard_normal((values.size, 2))
            values = (
                values + noise_std * (parts.view(complex) if unitary.is_complex else parts)[:, 0]
            )
        seed, is_known = (
            int(self._rng(Stream.SOLVER, trial).integers(2**62)),
            self.cell.noise_is_known,
        )
        return Problem(design, values, noise_std * is_known, seed, is_known)

    def run_in_batches(self, numbers: Sequence[int]) -> Iterator[tuple[list[Trial], Sample]]:
        """Each batch of trials as it finishes, with the first of them in pictures."""
        size = max(1, min(self.cell.solver.batch_size, VALUES_PER_BATCH // self.cell.n))
        with tqdm(total=len(numbers), desc="Trials", delay=1, mininterval=1, leave=False) as bar:
            for start in range(0, len(numbers), size):
                yield self._run(batch := numbers[start : start + size])
                bar.update(len(batch))

    def _run(self, numbers: Sequence[int]) -> tuple[list[Trial], Sample]:
        signals = [self.signal(trial) for trial in numbers]
        problems = list(map(self.problem, numbers, signals))
        start = time.perf_counter()
        recoveries = self.workspace.solver(self.cell.solver)(problems)
        seconds = (time.perf_counter() - start) / len(numbers)
        scores = zip(numbers, map(self._score, signals, problems, recoveries), strict=True)
        trials = [{"trial": number, "seconds": seconds, **score} for number, score in scores]
        sample = Sample(signals[0], problems[0].design.mask(), recoveries[0].image)
        if numbers[0] == 0 and self.cell.transform.name == "dft":
            plain = Grid.of(problems[0], np.iscomplexobj(signals[0])).zero_filled()
            sample = sample._replace(zero_filled=plain)
        return trials, sample

    def _score(self, signal: np.ndarray, problem: Problem, recovery: Recovery) -> Trial:
        image, similarity = recovery.image, math.nan
        error = relative_error(image, signal)
        is_untouched = self.cell.signal == "image" or self.workspace.prior.leaves_images
        if is_untouched and min(signal.shape[-2:]) >= SSIM_WINDOW:
            similarity = ssim(image, signal)
        status = "nan" if not math.isfinite(error) else "ok" if signal.any() else "blank"
        return {
            "rows": int(problem.design.indices.size),
            "rel_error": error if math.isfinite(error) else math.nan,
            "status": status,
            "converged": bool(recovery.converged) and status != "nan",
            "iterations": recovery.iterations,
            "residual": problem.relative_residual(self.workspace.unitary, image),
            "psnr": psnr(image, signal),
            "ssim": similarity,
        }
