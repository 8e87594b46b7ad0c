"""One cell of a sweep: checked, identified, and run with whatever the store already holds."""

import logging
from pathlib import Path
from typing import Any

from bernoulli_cs.experiment.coherence_stage import ALGORITHM_VERSION as COHERENCE_VERSION
from bernoulli_cs.experiment.coherence_stage import coherences_for
from bernoulli_cs.experiment.designs import (
    check_design_settings,
    design_facts,
    design_source,
    uses_coherences,
)
from bernoulli_cs.experiment.records import FOLLOWS_M, CellRecord, PlannedCell
from bernoulli_cs.experiment.settings import CellSettings
from bernoulli_cs.experiment.store import TrialStore
from bernoulli_cs.experiment.trial import Sample, TrialRunner
from bernoulli_cs.experiment.workspace import Workspace
from bernoulli_cs.files import digest_of
from bernoulli_cs.priors.subspace import SubspacePrior
from bernoulli_cs.sampling.samplers import SAMPLERS
from bernoulli_cs.sampling.weights import complexity_factor
from bernoulli_cs.theory import optimized_error_bound

log = logging.getLogger(__name__)

ALGORITHM_VERSION = 1  # raise it when a sampler's, a solver's or a signal's result changes
SOLVER_OPTIONS = {
    "generative": ("max_iterations", "tolerance", "restarts"),
    "sparse": ("max_iterations", "tolerance"),
}


def check_cell(cell: CellSettings, cache: Path) -> None:
    """Raise for whatever is wrong with the settings, before any long work."""
    workspace = Workspace(cell, cache)
    cell.data.require_root()
    check_design_settings(cell, cache)
    _ = workspace.device, workspace.unitary
    if cell.prior.name != "subspace":  # principal components need the decoded images
        _ = workspace.prior


def plan_cell(cell: CellSettings, cache: Path) -> PlannedCell:
    """The cell's identity: every setting and file that determines its trials, and nothing else."""
    workspace = Workspace(cell, cache)
    facts: dict[str, Any] = {
        **workspace.prior_facts(),
        **workspace.transform_facts(),
        **design_facts(cell, cache),
        "solver": cell.solver.name,
        "sigma": cell.sigma,
        "seed": cell.seed,
        "signal": cell.signal,
        "algorithm": f"{ALGORITHM_VERSION}.{COHERENCE_VERSION}",
    }
    for option in SOLVER_OPTIONS.get(cell.prior.name, ()):
        facts[f"solver.{option}"] = getattr(cell.solver, option) or "default"
    if cell.prior.name == "sparse" and cell.prior.sparsity == "auto":
        facts |= {"prior.sparsity": "auto", FOLLOWS_M: cell.sparsity}
    if cell.signals_are_images:
        facts |= {**workspace.data_facts(), "split": cell.split}
    return PlannedCell(digest_of(facts), facts, cell.trials)


def _store_key(cell: CellSettings, planned: PlannedCell) -> str:
    """``matched`` shares its trials with the preconditioner that it stands for."""
    if cell.preconditioner.name == "matched" and cell.sampler.name in SAMPLERS:
        return digest_of(planned.settings | {"preconditioner": SAMPLERS[cell.sampler.name].matched})
    return planned.key


def _theory(cell: CellSettings, workspace: Workspace) -> dict[str, float]:
    """L, and the optimized theorem's bound, in the cells that they describe."""
    is_plain = not (cell.fold_conjugates or cell.grouping.axes or cell.include or cell.exclude)
    if not (is_plain and uses_coherences(cell) and cell.sampler.name.startswith("bernoulli")):
        return {}
    alpha, prior = coherences_for(workspace).alpha, workspace.prior
    values = {"complexity_factor": complexity_factor(alpha, cell.budget)}
    is_covered = cell.estimator == "prior" and cell.signal == "model" and cell.sigma > 0
    is_matched = cell.preconditioner.name in ("matched", "bernoulli")
    if isinstance(prior, SubspacePrior) and is_covered and is_matched:
        size = prior.difference_set_size
        values["bound"] = optimized_error_bound(alpha, cell.budget, cell.sigma, *size)
    return values


def _sources(cell: CellSettings, planned: PlannedCell) -> dict[str, str]:
    paths = {"data": cell.data.root, "prior.checkpoint": cell.prior.checkpoint}
    for group in ("coherence", "transform", "mask"):
        paths[f"{group}.path"] = getattr(cell, group).path
    return {key: str(path) for key, path in paths.items() if path and key in planned.settings}


def _warn_if_images_repeat(cell: CellSettings, workspace: Workspace) -> None:
    images = len(workspace.dataset.split(cell.split)) if cell.signals_are_images else cell.trials
    if cell.trials > images:
        message = "%d trials share %d %s images, so the band understates how much images differ."
        log.warning(message, cell.trials, images, cell.split)


def run_cell(cell: CellSettings, cache: Path, reuse: bool) -> tuple[CellRecord, Sample]:
    """The cell's trials, and trial 0 in pictures. Without ``reuse`` the store is not touched."""
    planned, workspace = plan_cell(cell, cache), Workspace(cell, cache)
    store = TrialStore(cache, _store_key(cell, planned))
    done, sample = (store.load(), store.load_sample()) if reuse else ({}, None)
    missing = [t for t in range(cell.trials) if t not in done or (t == 0 and sample is None)]
    if len(missing) < cell.trials:
        log.info("Reusing %d of %d trials.", cell.trials - len(missing), cell.trials)
    _warn_if_images_repeat(cell, workspace)

    runner = TrialRunner(cell, cache, design_source(cell, cache))
    for trials, first in runner.run_in_batches(missing):
        if trials[0]["trial"] == 0:
            sample = first
            if reuse:
                store.add_sample(sample)
        if reuse:
            store.add(trials)
        done |= {trial["trial"]: trial for trial in trials if trial["trial"] not in done}

    assert sample is not None
    columns = {name: [done[t][name] for t in range(cell.trials)] for name in done[0]}
    columns["seconds"] = [sum(columns["seconds"]) / cell.trials] * cell.trials
    theory, sources = _theory(cell, workspace), _sources(cell, planned)
    return CellRecord(planned.key, planned.settings, columns, theory, sources), sample
