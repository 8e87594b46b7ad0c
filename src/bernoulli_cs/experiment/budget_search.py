"""The smallest budget whose mask meets a target on validation images."""

import logging
import math
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from bernoulli_cs.errors import InputError
from bernoulli_cs.experiment.coherence_stage import coherences_for
from bernoulli_cs.experiment.designs import make_scheme
from bernoulli_cs.experiment.settings import CellSettings
from bernoulli_cs.experiment.statistics import geometric_band
from bernoulli_cs.experiment.trial import TrialRunner
from bernoulli_cs.experiment.workspace import Workspace
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.settings import Settings

log = logging.getLogger(__name__)

RESOLUTION = 1.02


class Target(Settings):
    """A geometric-mean relative error to stay under, or a mean PSNR in dB to reach."""

    error: PositiveFloat | None
    psnr: PositiveFloat | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.error and self.psnr:
            raise InputError("give target.error or target.psnr, not both.")
        return self

    def is_met(self, error: float, psnr: float) -> bool:
        return error <= self.error if self.error else psnr >= (self.psnr or 0)


def evaluate(cell: CellSettings, cache: Path, design: Design) -> tuple[float, float]:
    """The geometric-mean error and mean PSNR of this very design."""
    runner, count = TrialRunner(cell, cache, lambda rng: design), cell.trials
    if cell.signals_are_images:
        count = min(count, len(runner.workspace.dataset.split(cell.split)))
    trials = [trial for batch, _ in runner.run_in_batches(range(count)) for trial in batch]
    error = geometric_band([trial["rel_error"] for trial in trials]).geo_mean
    return error, float(np.mean([trial["psnr"] for trial in trials]))


def smallest_budget(cell: CellSettings, cache: Path, target: Target) -> int:
    """Bisect on m to within 2%, assuming that quality rises with m."""
    unit = cell.grouping.unit_size(cell.data.shape)

    def meets(units: int) -> bool:
        trial = cell.replace({"m": units * unit})
        design = make_scheme(trial, coherences_for(Workspace(trial, cache)).alpha).draw(cell.seed)
        error, psnr = evaluate(trial, cache, design)
        log.info("m = %d: error %.3g, PSNR %.2f dB", design.m, error, psnr)
        return target.is_met(error, psnr)

    least, most = make_scheme(cell, coherences_for(Workspace(cell, cache)).alpha).budget_range
    low, high = max(least // unit, 1) - 1, most // unit
    if not meets(high):
        raise InputError(f"Even m = {most:,} misses the target. Relax it, or lower sigma.")
    while high > max(low + 1, RESOLUTION * low):
        middle = max(low + 1, min(high - 1, round(math.sqrt(max(low, high / 64) * high))))
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high * unit
