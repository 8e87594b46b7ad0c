"""One cell of a sweep: checked, identified, and run with whatever the store already holds."""

import logging

from bernoulli_cs.designs.coherence_stage import ALGORITHM_VERSION as COHERENCE_VERSION
from bernoulli_cs.designs.coherence_stage import coherences_for
from bernoulli_cs.designs.sources import (
    check_design_settings,
    design_facts,
    design_source,
)
from bernoulli_cs.sampling.samplers import SAMPLERS
from bernoulli_cs.sampling.weights import complexity_factor
from bernoulli_cs.support.errors import MeaninglessCell
from bernoulli_cs.support.files import digest_of
from bernoulli_cs.sweep.records import FOLLOWS_M, SCORE, SOLVER_VERSION, CellRecord, PlannedCell
from bernoulli_cs.sweep.settings import Cell
from bernoulli_cs.sweep.store import TrialStore
from bernoulli_cs.sweep.trial import Sample, TrialRunner, signals_are_images

log = logging.getLogger(__name__)

ALGORITHM_VERSION = 1  # raise it when a sampler's or a signal's result changes


def check_cell(workspace: Cell, is_solved: bool = True) -> None:
    """Raise for whatever is wrong with the settings, before any long work."""
    workspace.settings.data.require_root()
    check_design_settings(workspace, is_solved)
    if is_solved:
        workspace.prior.check_values()
    if workspace.settings.error and workspace.settings.transform.name != "dft":
        raise MeaninglessCell("error=true needs transform=dft.")
    if workspace.settings.device != "cpu":
        _ = workspace.prior.context.device
    workspace.prior.check()


def plan_cell(workspace: Cell) -> PlannedCell:
    """The cell's identity: every setting and file that determines its trials, and nothing else."""
    cell, prior = workspace.settings, workspace.prior
    facts = workspace.prior_facts() | workspace.transform_facts() | design_facts(workspace)
    facts |= {"solver": cell.solver.name, "sigma": cell.sigma, "seed": cell.seed}
    facts |= {"signal": cell.signal, "algorithm": f"{ALGORITHM_VERSION}.{COHERENCE_VERSION}"}
    if version := prior.solver_versions.get(cell.solver.name):
        facts[SOLVER_VERSION] = version
    for option, value in cell.solver:
        if option not in ("name", "batch_size", "strength", *prior.ignored_solver_options):
            facts[f"solver.{option}"] = value or "default"
    if prior.has_strength:
        facts["solver.strength"] = cell.solver.strength
    for key, given in cell.prior.build().field_values().items():
        if isinstance(given, str) and given != getattr(prior, key):
            facts |= {f"prior.{key}": given, FOLLOWS_M + key: getattr(prior, key)}
    if not cell.noise_is_known:
        facts["noise_is_known"] = False
    if cell.coils:
        facts["coils"] = True
    if cell.error:
        facts["error"] = True
    if cell.data.is_complex and signals_are_images(workspace):
        facts[SCORE] = "object"
    if signals_are_images(workspace):
        facts |= {**workspace.data_facts(), "split": cell.split}
    return PlannedCell(digest_of(facts), facts, cell.trials)


def _store(workspace: Cell, planned: PlannedCell) -> TrialStore:
    """``matched`` shares its trials with the preconditioner that it stands for."""
    cell, facts = workspace.settings, dict(planned.settings)
    if cell.preconditioner.name == "matched" and cell.sampler_name in SAMPLERS:
        facts["preconditioner"] = SAMPLERS[cell.sampler_name].matched
    assert workspace.cache is not None
    return TrialStore(workspace.cache, digest_of(facts))


def _theory(workspace: Cell) -> dict[str, float]:
    """L, and the optimized theorem's bound, in the cells that they describe."""
    cell = workspace.settings
    is_plain = not (
        cell.fold_conjugates
        or cell.grouping.axes
        or cell.include
        or cell.exclude
        or cell.calibration_side
        or cell.coils
        or cell.estimator == "residual"
    )
    is_papers = cell.sampler_name in ("bernoulli", "bernoulli_independent")
    if not (is_plain and is_papers):
        return {}
    alpha = coherences_for(workspace).alpha
    values = {"complexity_factor": complexity_factor(alpha, cell.budget)}
    is_covered = cell.estimator == "prior" and cell.signal == "model" and cell.sigma > 0
    is_covered &= cell.preconditioner.name in ("matched", "bernoulli")
    if is_covered and (bound := workspace.prior.error_bound(alpha, cell.budget, cell.sigma)):
        values["bound"] = bound
    return values


def _sources(workspace: Cell, planned: PlannedCell) -> dict[str, str]:
    cell = workspace.settings
    paths = {"data": cell.data.root} | {key: path for key, path, _ in cell.files()}
    return {key: str(path) for key, path in paths.items() if path and key in planned.settings}


def _warn_if_images_repeat(workspace: Cell) -> None:
    trials, split = workspace.settings.trials, workspace.settings.split
    if signals_are_images(workspace) and trials > (images := len(workspace.dataset.split(split))):
        message = "%d trials share %d %s images, so the band understates how much images differ."
        log.warning(message, trials, images, split)


def run_cell(workspace: Cell, reuse: bool) -> tuple[CellRecord, Sample]:
    """The cell's trials, and trial 0 in pictures. Without ``reuse`` the store is not touched."""
    cell, planned = workspace.settings, plan_cell(workspace)
    store = _store(workspace, planned)
    done, sample = (store.load(), store.load_sample()) if reuse else ({}, None)
    missing = [t for t in range(cell.trials) if t not in done or (t == 0 and sample is None)]
    if len(missing) < cell.trials:
        log.info("Reusing %d of %d trials.", cell.trials - len(missing), cell.trials)
    _warn_if_images_repeat(workspace)

    runner = TrialRunner(workspace, design_source(workspace))
    for trials, first in runner.run_in_batches(missing):
        workspace.prior_facts()  # its files must not have changed meanwhile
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
    theory, sources = _theory(workspace), _sources(workspace, planned)
    return CellRecord(planned.key, planned.settings, columns, theory, sources), sample
