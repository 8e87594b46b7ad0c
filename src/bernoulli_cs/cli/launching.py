"""Launching a sweep's jobs in batches, so that one job's end never hides another's."""

import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig

SLURM_ARRAY_SIZE = 1001  # Slurm's default MaxArraySize


def is_slurm(config: DictConfig) -> bool:
    return "Slurm" in config.hydra.launcher._target_


def _slurm_array_size() -> int:
    try:
        shown = subprocess.run(["scontrol", "show", "config"], capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return SLURM_ARRAY_SIZE
    found = re.search(rb"MaxArraySize\s*=\s*(\d+)", shown.stdout)
    return max(1, int(found[1])) if found else SLURM_ARRAY_SIZE


class _PatientJob(NamedTuple):
    job: Any

    def results(self) -> list[JobReturn]:
        try:
            return self.job.results()
        except Exception as error:  # killed, cancelled, or out of time too often
            return [JobReturn(status=JobStatus.FAILED, _return_value=error)]


@contextmanager
def _patient_submitit() -> Iterator[None]:
    """Hydra's launcher stops waiting at the first lost task, and offers no hook but this one."""
    import submitit

    original = submitit.AutoExecutor

    class Patient:
        def __init__(self, *arguments: Any, **options: Any) -> None:
            self.executor = original(*arguments, **options)

        def __getattr__(self, name: str) -> Any:
            return getattr(self.executor, name)

        def map_array(self, *arguments: Any) -> list[_PatientJob]:
            return list(map(_PatientJob, self.executor.map_array(*arguments)))

    submitit.AutoExecutor = Patient  # type: ignore[misc,assignment]
    try:
        yield
    finally:
        submitit.AutoExecutor = original  # type: ignore[misc]


def launch(
    launcher: Any, config: DictConfig, jobs: Sequence[Sequence[str]]
) -> Iterator[Exception | None]:
    """What stopped each job, if anything did."""
    size = config.hydra.sweeper.max_batch_size
    size = size or (_slurm_array_size() if is_slurm(config) else len(jobs))
    is_submitit = "submitit" in config.hydra.launcher._target_
    for start in range(0, len(jobs), size):
        with _patient_submitit() if is_submitit else nullcontext():
            results = launcher.launch(jobs[start : start + size], initial_job_idx=start)
        for result in results:
            yield None if result.status == JobStatus.COMPLETED else result._return_value
