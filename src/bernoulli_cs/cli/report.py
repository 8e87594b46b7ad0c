"""bcs-report: rebuild the report from one or more sweep folders."""

import sys
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig
from pydantic import Field

from bernoulli_cs.cli.app import CommonSettings, output_folder, run_app, to_plain
from bernoulli_cs.errors import InputError
from bernoulli_cs.memo import Memo
from bernoulli_cs.reporting.report import ReportSettings, write_report
from bernoulli_cs.reporting.tracking import WandbSettings, track
from bernoulli_cs.settings import UserPath, validate
from bernoulli_cs.sweep.records import read_results


class ReportConfig(CommonSettings):
    sweeps: tuple[UserPath, ...] | UserPath = Field(union_mode="left_to_right")
    report: ReportSettings


def report_on(
    sweeps: Sequence[Path], folder: Path, settings: ReportSettings, wandb: WandbSettings
) -> bool:
    """Report into ``folder`` and one W&B summary run. Returns whether every cell was there."""
    results = read_results(sweeps)
    config = {"sweeps": [str(sweep) for sweep in sweeps]}
    group = sweeps[0].absolute().name
    with track(
        wandb, folder, name="summary", job_type="summary", config=config, group=group
    ) as run:
        write_report(results, folder, settings, run)
    return not results.missing


def report(hydra_config: DictConfig, memo: Memo) -> None:
    config = validate(ReportConfig, to_plain(hydra_config))
    sweeps = [config.sweeps] if isinstance(config.sweeps, Path) else config.sweeps
    if not sweeps:
        raise InputError("Name the results: sweeps=FOLDER or 'sweeps=[FIRST,SECOND]'.")
    if not report_on(sweeps, output_folder(), config.report, config.wandb):
        sys.exit("Error: the report is incomplete; missing.csv names the cells.")


def main() -> None:
    run_app("report", report)
