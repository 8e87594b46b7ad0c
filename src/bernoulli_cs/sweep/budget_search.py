"""The smallest budget whose mask meets a target on validation images."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from bernoulli_cs.designs.masks import Mask, design_mask
from bernoulli_cs.designs.schemes import make_scheme
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Facts, Settings
from bernoulli_cs.sweep.settings import Cell
from bernoulli_cs.sweep.statistics import geometric_band
from bernoulli_cs.sweep.trial import TrialRunner, signals_are_images

log = logging.getLogger(__name__)

RESOLUTION, ROUGH_RESOLUTION = 1.02, 1.15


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


def evaluate(workspace: Cell, design: Design) -> tuple[float, float]:
    """The geometric-mean error and mean PSNR of this very design."""
    runner, count = TrialRunner(workspace, lambda rng: design), workspace.settings.trials
    if signals_are_images(workspace):
        count = min(count, len(workspace.dataset.split(workspace.settings.split)))
    trials = [trial for batch, _ in runner.run_in_batches(range(count)) for trial in batch]
    error = geometric_band([trial["rel_error"] for trial in trials]).geo_mean
    return error, float(np.mean([trial["psnr"] for trial in trials]))


def _meets(target: Target, workspace: Cell, design: Design, note: str = "") -> bool:
    error, psnr = evaluate(workspace, design)
    log.info("m = %d: error %.3g, PSNR %.2f dB%s", design.m, error, psnr, note)
    return target.is_met(error, psnr)


def _bisect(meets: Callable[[int], bool], low: int, high: int, resolution: float) -> int:
    """The least count of units that ``meets``, given that ``high`` does and ``low`` does not."""
    while high > max(low + 1, resolution * low):
        middle = max(low + 1, min(high - 1, round(math.sqrt(max(low, high / 64) * high))))
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high


def smallest_budget(
    workspace: Cell,
    target: Target,
    judge: Facts | None = None,
    least: int = 0,
    resolution: float = RESOLUTION,
) -> int:
    """Bisect on m to within 2%, assuming that quality rises with m.

    Designs are judged under the settings changed by ``judge``. ``least`` is kept if it suffices.
    """
    cell = workspace.settings
    unit = cell.grouping.unit_size(cell.data.shape)
    note = " by the default reconstruction" if judge else ""

    def meets(units: int) -> bool:
        trial = workspace.replace({"m": units * unit})
        return _meets(target, trial.replace(judge or {}), design_mask(trial).design, note)

    if least and meets(least // unit):
        return least
    fewest, most = make_scheme(workspace).budget_range
    low, high = max(max(least, fewest) // unit, 1) - 1, most // unit
    if not meets(high):
        raise InputError(f"Even m = {most:,} misses the target. Relax it, or lower sigma.")
    return unit * _bisect(meets, low, high, resolution)


def smallest_learned_mask(workspace: Cell, target: Target) -> Mask:
    """Grow one mask as far as the spectrum's needs to go, and read the target off its curve."""
    plain = workspace.replace({"coherence.name": "spectrum"})
    enough = smallest_budget(plain, target, resolution=ROUGH_RESOLUTION)
    mask = design_mask(grown := workspace.replace({"m": enough}))
    learned = mask.learned
    assert learned is not None
    unit = grown.settings.grouping.unit_size(grown.settings.data.shape)

    @cache
    def meets(units: int) -> bool:
        return _meets(target, grown, learned.design(units * unit))

    if not meets(enough // unit):
        log.warning("The learned mask misses the target, so this is the spectrum's mask.")
        return design_mask(plain.replace({"m": enough}))
    # The curve has fewer images than the target, so it only says where to look.
    misses = [int(m) // unit for m, error, psnr in learned.curve if not target.is_met(error, psnr)]
    fewest = max(make_scheme(plain).budget_range[0] // unit, 1) - 1
    low = next((units for units in reversed(misses) if not meets(units)), fewest)
    m = unit * _bisect(meets, low, enough // unit, RESOLUTION)
    return mask._replace(design=learned.design(m))
