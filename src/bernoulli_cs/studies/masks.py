"""Our design against the paper's and other libraries' masks, all under one solver."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache as memoised
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveInt

from bernoulli_cs.designs.peer_masks import LINE_GENERATORS, PEER_SAMPLERS, require_peer
from bernoulli_cs.studies.tuning import Changes, tune
from bernoulli_cs.support.settings import Settings
from bernoulli_cs.sweep.cell import check_cell, run_cell
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.settings import Cell
from bernoulli_cs.sweep.statistics import SUCCESS, mean_and_standard_error, summarise

log = logging.getLogger(__name__)

REQUIRED_SUCCESS = 0.9
STAGE = 10  # trials between looks at whether 90% is still within reach

OURS: Changes = {"sampler.name": "auto", "coherence.name": "auto", "fold_conjugates": True}
PAPER: Changes = {"sampler.name": "bernoulli"}
LOWPASS: Changes = {"sampler.name": "lowpass", "shared_channels": True}
LINES: Changes = {"lines": "vertical", "shared_channels": True}
EXACT_MASKS: dict[str, Changes] = {
    "ours": OURS,
    "paper": PAPER,
    "deterministic": {"sampler.name": "deterministic"},
    "poisson_disc": {"sampler.name": "poisson_disc"},
}
LOWPASS_MASKS = {"lowpass": LOWPASS, "lowpass_folded": LOWPASS | {"fold_conjugates": True}}
LOWPASS_MASKS["lowpass_zero_filled"] = LOWPASS_MASKS["lowpass_folded"] | {
    "prior.name": "zero_filled"
}
OUR_LINE_MASKS = {"ours": OURS, "ours_pivotal": OURS | {"sampler.name": "pivotal"}, "paper": PAPER}
UNTOUCHED_MASKS: dict[str, dict[str, Changes]] = {
    "points": EXACT_MASKS | LOWPASS_MASKS,
    "lines": {name: mask | LINES for name, mask in (OUR_LINE_MASKS | LOWPASS_MASKS).items()}
    | {name: {"sampler.name": name} for name in LINE_GENERATORS},
}


def first_passing(passes: Callable[[int], bool], count: int) -> int | None:
    """The least index that passes, by bisection. Success is noisy, so the two below must fail."""
    low, high = -1, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    while lower := [index for index in (high - 2, high - 1) if index >= 0 and passes(index)]:
        high = lower[0]
    return high if high < count else None


class MasksStudy(Settings):
    name: Literal["masks"]
    sparsities: tuple[PositiveInt, ...]
    grid_ratio: float = Field(gt=1.001)
    accelerations: tuple[PositiveInt, ...]
    sigmas: tuple[NonNegativeFloat, ...]
    calibrations: tuple[float, ...] = Field(min_length=1)
    tuning_trials: PositiveInt

    def run(self, cell: Cell, reuse: bool) -> dict[str, pd.DataFrame]:
        for sampler in PEER_SAMPLERS:
            require_peer(sampler)
        priors: list[Changes] = [
            {"prior.name": "sparse", "prior.sparsity": s} for s in self.sparsities
        ]
        if cell.settings.prior.given.get("checkpoint"):
            priors.append({"prior.name": "generative"})
        for prior in priors:
            check_cell(cell.replace(prior | {"m": 1}))
        comparison = _Comparison(self, cell, reuse)
        tables = {
            "summary": [row for prior in priors for row in comparison.thresholds(prior)],
            "probes": comparison.probes,
            "untouched": list(comparison.untouched()),
        }
        return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}


@dataclass
class _Comparison:
    study: MasksStudy
    base: Cell
    reuse: bool
    probes: list[Changes] = field(default_factory=list)

    def _run(self, changes: Changes) -> CellRecord:
        return run_cell(self.base.replace(changes), self.reuse)[0]

    def _tuned(self, changes: Changes) -> Changes:
        """For a peer, ``changes`` with the calibration that does best on validation images."""
        if changes["sampler.name"] not in PEER_SAMPLERS:
            return changes

        grids, trials = {"mask.calibration": self.study.calibrations}, self.study.tuning_trials
        return tune(
            self._run, changes, grids, trials, lambda s: (-s["success_rate"], s["geo_mean"])
        )

    def _probe(self, label: Changes, changes: Changes) -> Changes:
        """Run test trials in stages, until all are done or 90% is out of reach."""
        changes, total = self._tuned(changes), self.base.settings.trials
        for count in [*range(STAGE, total, STAGE), total] if self.reuse else [total]:
            record = self._run(changes | {"trials": count})
            failures = sum(not error < SUCCESS for error in record.trials["rel_error"])
            if not (passes := (total - failures) / total >= REQUIRED_SUCCESS):
                break
        summary = summarise(record)
        probe = label | {"m": record.settings["m"], "calibration": changes.get("mask.calibration")}
        probe |= {name: summary[name] for name in ("rows", "trials", "success_rate")}
        log.info(
            "%s", ", ".join(f"{key}={value}" for key, value in probe.items() if value is not None)
        )
        self.probes.append(probe | {"passes": passes})
        return self.probes[-1]

    def thresholds(self, prior: Changes) -> Iterator[Changes]:
        """For each mask, the probe at m*: the least m of the grid at which 90% are recovered."""
        sparsity, n = prior.get("prior.sparsity"), self.base.settings.n
        least, most = max(12, (sparsity or 100) // 2), n // 2 if sparsity else n // 8
        steps = np.arange(math.log(most / least, self.study.grid_ratio))
        grid = np.unique(np.floor(least * self.study.grid_ratio**steps).astype(int)).tolist()
        for name in EXACT_MASKS if sparsity else ("ours", "paper"):
            label = {"prior": prior["prior.name"], "sparsity": sparsity, "mask": name}
            yield self._threshold(label, prior | EXACT_MASKS[name], grid)

    def _threshold(self, label: Changes, changes: Changes, grid: list[int]) -> Changes:
        probe = memoised(lambda index: self._probe(label, changes | {"m": grid[index]}))
        found = first_passing(lambda index: probe(index)["passes"], len(grid))
        return label | {"passes": False} if found is None else probe(found)

    def untouched(self) -> Iterator[Changes]:
        """PSNR and SSIM on whole test images. ``gain`` is our PSNR less the row's, paired."""
        shared = {"signal": "image", "preconditioner.name": "none", "prior.name": "sparse"}
        shared |= {"prior.sparsity": "auto", "prior.refit": "if_exact"}
        for sigma, acceleration, kind in product(
            self.study.sigmas, self.study.accelerations, UNTOUCHED_MASKS
        ):
            log.info("Untouched images: sigma=%g, %d×, %s", sigma, acceleration, kind)
            budget = shared | {"sigma": sigma, "m": self.base.settings.n // acceleration}
            tuned = {
                name: self._tuned(budget | mask) for name, mask in UNTOUCHED_MASKS[kind].items()
            }
            records = {name: self._run(changes) for name, changes in tuned.items()}
            for name, record in records.items():
                gains = np.subtract(records["ours"].trials["psnr"], record.trials["psnr"])
                summary = summarise(record)
                yield {
                    "data": self.base.settings.data.name,
                    **{"sigma": sigma, "acceleration": acceleration, "kind": kind, "mask": name},
                    "calibration": tuned[name].get("mask.calibration"),
                    **{
                        key: summary[key]
                        for key in ("rows", "trials", "psnr", "psnr_se", "ssim", "ssim_se")
                    },
                    **dict(zip(("gain", "gain_se"), mean_and_standard_error(gains), strict=True)),
                }
