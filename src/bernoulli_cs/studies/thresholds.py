"""Our design against the paper's and other libraries' masks, all under one solver."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveInt

from bernoulli_cs.experiment.settings import CellSettings
from bernoulli_cs.masks.peers import PEER_SAMPLERS, require_peer
from bernoulli_cs.studies.tuning import Changes, tune
from bernoulli_cs.support.bisection import least_that_meets
from bernoulli_cs.support.cache import Cache
from bernoulli_cs.support.settings import Settings
from bernoulli_cs.sweep.cell import run_cell
from bernoulli_cs.sweep.checks import check_cell
from bernoulli_cs.sweep.findings import threshold_of
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.setup import Setup
from bernoulli_cs.sweep.statistics import SUCCESS, successes, summarise

log = logging.getLogger(__name__)

REQUIRED_SUCCESS = 0.9
STAGE = 10  # trials between looks at whether 90% is still within reach

OURS: Changes = {"sampler.name": "auto", "coherence.name": "auto", "fold_conjugates": True}
PAPER: Changes = {"sampler.name": "bernoulli"}
DISC: Changes = {"sampler.name": "poisson_disc"}
# Each mask that can be folded stands here both ways, so that folding's share of a gain shows.
EXACT_MASKS: dict[str, Changes] = {
    "ours": OURS,
    "ours_unfolded": OURS | {"fold_conjugates": False},
    "paper": PAPER,
    "paper_folded": PAPER | {"fold_conjugates": True},
    "deterministic": {"sampler.name": "deterministic"},
    "poisson_disc": DISC,
    "poisson_disc_folded": DISC | {"mask.fold": True},
    "lowpass_folded": {"sampler.name": "lowpass", "shared_channels": True, "fold_conjugates": True},
}


class MasksStudy(Settings):
    name: Literal["masks"]
    sparsities: tuple[PositiveInt, ...]
    grid_ratio: float = Field(gt=1.001)
    accelerations: tuple[PositiveInt, ...]  # these two are accepted, and point to another study
    sigmas: tuple[NonNegativeFloat, ...]
    calibrations: tuple[float, ...] = Field(min_length=1)
    tuning_trials: PositiveInt

    def run(self, settings: CellSettings, cache: Cache, reuse: bool) -> dict[str, pd.DataFrame]:
        for sampler in PEER_SAMPLERS:
            require_peer(sampler)
        if self.accelerations or self.sigmas:
            log.warning("Untouched images are compared by +experiment=images, and not here.")
        priors: list[Changes] = [
            {"prior.name": "sparse", "prior.sparsity": s} for s in self.sparsities
        ]
        if settings.prior.given.get("checkpoint"):
            priors.append({"prior.name": "generative"})
        for prior in priors:
            check_cell(Setup(settings.replace(prior | {"m": settings.n // 2}), cache))
        comparison = _Comparison(self, settings, cache, reuse)
        tables = {
            "summary": [row for prior in priors for row in comparison.thresholds(prior)],
            "probes": comparison.probes,
        }
        return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}


@dataclass
class _Comparison:
    study: MasksStudy
    base: CellSettings
    cache: Cache
    reuse: bool
    probes: list[Changes] = field(default_factory=list)

    def _run(self, changes: Changes) -> CellRecord:
        return run_cell(Setup(self.base.replace(changes), self.cache), self.reuse)[0]

    def _tuned(self, changes: Changes) -> Changes:
        """For a peer, ``changes`` with the calibration that does best on validation images."""
        if changes["sampler.name"] not in PEER_SAMPLERS:
            return changes

        grids, trials = {"mask.calibration": self.study.calibrations}, self.study.tuning_trials
        return tune(
            self._run, changes, grids, trials, lambda s: (-s["success_rate"], s["geo_mean"])
        )

    def _probe(self, label: Changes, changes: Changes) -> tuple[Changes, CellRecord]:
        """Run test trials in stages, until all are done or 90% is out of reach."""
        changes, total = self._tuned(changes), self.base.trials
        for count in [*range(STAGE, total, STAGE), total] if self.reuse else [total]:
            record = self._run(changes | {"trials": count})
            failures = np.count_nonzero(~successes(record))
            if not (passes := (total - failures) / total >= REQUIRED_SUCCESS):
                break
        summary = summarise(record)
        probe = label | {"m": record.settings["m"], "calibration": changes.get("mask.calibration")}
        probe |= {name: summary[name] for name in ("rows", "trials", "success_rate")}
        log.info(
            "%s", ", ".join(f"{key}={value}" for key, value in probe.items() if value is not None)
        )
        self.probes.append(probe | {"passes": passes})
        return self.probes[-1], record

    def thresholds(self, prior: Changes) -> Iterator[Changes]:
        """For each mask, the least probe that passes, and the ``threshold`` from all its probes."""
        sparsity, n = prior.get("prior.sparsity"), self.base.n
        least, most = max(12, (sparsity or 100) // 2), n // 2 if sparsity else n // 8
        for name in EXACT_MASKS if sparsity else ("ours", "paper", "paper_folded"):
            label = {"prior": prior["prior.name"], "sparsity": sparsity, "mask": name}
            yield self._threshold(label, prior | EXACT_MASKS[name], least, most)

    def _threshold(self, label: Changes, changes: Changes, least: int, most: int) -> Changes:
        probed: dict[int, tuple[Changes, CellRecord]] = {}

        def passes(m: int) -> bool:
            probed[m] = self._probe(label, changes | {"m": m})
            return probed[m][0]["passes"]

        m = least_that_meets(passes, least, most, self.study.grid_ratio)
        if m not in probed:
            return label | {"passes": False}
        found = threshold_of([probed[one][1] for one in sorted(probed)], REQUIRED_SUCCESS, SUCCESS)
        return probed[m][0] | {"threshold": found.m, "m_low": found.m_low, "m_high": found.m_high}
