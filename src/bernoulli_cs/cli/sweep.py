"""What happens around a multirun's jobs: checks and coherences before, the report after."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from bernoulli_cs.cli.app import explain, overridden, to_plain
from bernoulli_cs.cli.launching import Launch, is_slurm
from bernoulli_cs.cli.recover import RecoverConfig, warn_of_unused_files
from bernoulli_cs.cli.report import ReportConfig, report_on
from bernoulli_cs.cli.shapes import with_input_shape
from bernoulli_cs.designs.sources import design_source
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.support.errors import InputError, MeaninglessCell
from bernoulli_cs.support.files import remove_leftovers, write_text
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import validate
from bernoulli_cs.sweep.cell import check_cell, plan_cell
from bernoulli_cs.sweep.records import Failure, PlannedCell, read_results, write_failure, write_plan

log = logging.getLogger(__name__)

Job = list[str]
Checked = list[tuple[Job, RecoverConfig]]
CHANGED = "It finished, but its code or files had changed since the sweep was planned."


def _check(jobs: Sequence[Job], compose: Callable[[Job], DictConfig], memo: Memo) -> Checked:
    """The jobs that have a meaning. Any other fault in any job stops the whole sweep."""
    checked = []
    skipped: Counter[str] = Counter()
    for job in tqdm(jobs, desc="Checking cells", delay=2, leave=False):
        config = validate(RecoverConfig, to_plain(compose(job)))
        if config.study:
            raise InputError(f"+experiment={config.study.name} is a single run. Remove -m.")
        try:
            cell = with_input_shape(Workspace(config, config.paths.cache, memo), overridden(job))
            check_cell(cell)
            checked.append((job, cell.settings))
        except MeaninglessCell as reason:
            skipped[str(reason)] += 1
    for message, count in skipped.items():
        log.warning("Skipping %d cell(s): %s", count, message)
    if not checked:
        raise InputError("No cell of this sweep has a meaning. See the warnings above.")
    return checked


def _plan(checked: Checked, memo: Memo) -> list[tuple[Job, PlannedCell]]:
    """One job per distinct cell, with its images decoded and its coherences computed."""
    distinct: dict[str, tuple[Job, PlannedCell]] = {}
    for job, config in checked:
        cell = plan_cell(workspace := Workspace(config, config.paths.cache, memo))
        if cell.key not in distinct or cell.trials > distinct[cell.key][1].trials:
            distinct[cell.key] = job, cell
            design_source(workspace)
    if repeats := len(checked) - len(distinct):
        log.info("Merging %d cell(s) that differ from others only in unused settings.", repeats)
    return list(distinct.values())


def _launch(
    launcher: Any, config: DictConfig, jobs: Sequence[Job], cells: Sequence[PlannedCell]
) -> bool:
    """Run the jobs, and record why any gave no result. Returns whether none failed."""
    folder = Path(config.hydra.sweep.dir)

    def unfinished() -> set[int]:
        missing = {cell.key for cell, _ in read_results([folder]).missing}
        return {number for number, cell in enumerate(cells) if cell.key in missing}

    failures = enumerate(Launch(launcher, config, jobs, unfinished).failures())
    causes = {number: explain(failure) for number, failure in failures if failure is not None}
    causes = dict.fromkeys(unfinished(), CHANGED) | causes
    for number, cause in causes.items():
        key = cells[number].key
        with suppress(OSError):  # the disk may be what failed
            write_failure(folder / "failures" / key, Failure(key, cause))
    return not causes


def run_sweep(
    config: DictConfig,
    jobs: Sequence[Job],
    compose: Callable[[Job], DictConfig],
    launcher: Any,
    memo: Memo,
) -> None:
    """Run every job that can run, report on them, and exit with 1 if any did not finish."""
    # A login node may lack the jobs' GPU, and the device is no part of a cell's identity.
    here = ["device=cpu"] if is_slurm(config) else []
    checked = _check(jobs, lambda job: compose([*job, *here]), memo)
    distinct, cells = zip(*_plan(checked, memo), strict=True)
    first, folder = checked[0][1], Path(config.hydra.sweep.dir)
    first.report.check_against([cell.settings for cell in cells])
    warn_of_unused_files(first, cells)
    write_text(folder / "multirun.yaml", OmegaConf.to_yaml(config))
    write_plan(folder, cells)
    for place in (folder, first.paths.cache):
        remove_leftovers(place, below=True)
    all_ran = _launch(launcher, config, distinct, cells)
    reporting = ReportConfig(
        sweeps=folder, paths=first.paths, wandb=first.wandb, report=first.report
    )
    if not (report_on([folder], folder, reporting, memo) and all_ran):
        sys.exit("Error: the sweep is incomplete. Repeat the command to run only what is missing.")
