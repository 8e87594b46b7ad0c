"""What Hydra's submitit launcher lacks. It offers no hook but the executor that it builds."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

from hydra.core.utils import JobReturn, JobStatus

from bernoulli_cs.support.errors import InputError

log = logging.getLogger(__name__)

OTHER_MEMORY_KEYS = ("slurm_mem_per_cpu", "slurm_mem_per_gpu")
# Slurm's commands read these to find the cluster. Its other variables describe the present job.
SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


def _short_cause(job: Any, error: Exception) -> Exception:
    """submitit's own message for a lost task quotes its whole log."""
    state = re.search(r"\(state: ([^)]*)\)|timed.out", str(error))
    if state is None:
        return InputError(f"Task {job.job_id} failed. Its log is {job.paths.stderr}.")
    ending = f"ended as {state[1]}" if state[1] else "ran out of time too often"
    advice = "" if state[1] else " Raise hydra.launcher.timeout_min."
    return InputError(f"Task {job.job_id} {ending}.{advice} Its log is {job.paths.stderr}.")


class _PatientJob(NamedTuple):
    """Hydra stops waiting at the first task that raises, so a lost one returns its failure."""

    job: Any

    def results(self) -> list[JobReturn]:
        try:
            return self.job.results()
        except Exception as error:
            return [JobReturn(status=JobStatus.FAILED, _return_value=_short_cause(self.job, error))]


class _Executor(NamedTuple):
    executor: Any
    submitted: list[Any]

    def update_parameters(self, **options: Any) -> None:
        if any(options.get(key) for key in OTHER_MEMORY_KEYS):  # Slurm takes one kind only
            options.pop("mem_gb", None)
        self.executor.update_parameters(**options)

    def map_array(self, *arguments: Any) -> list[_PatientJob]:
        """Tasks inherit our environment, where an enclosing job's requests would clash."""
        kept = {
            name: value
            for name, value in os.environ.items()
            if name in SITE_VARIABLES or not name.startswith(("SLURM_", "SLURMD_", "SRUN_"))
        }
        with patch.dict(os.environ, kept, clear=True):
            jobs = self.executor.map_array(*arguments)
        self.submitted.extend(jobs)
        return list(map(_PatientJob, jobs))


@contextmanager
def supervised_submitit() -> Iterator[None]:
    """Within this, every task is waited for, and Ctrl-C cancels those that are left."""
    import submitit

    original = submitit.AutoExecutor
    submitted: list[Any] = []

    def executor(*arguments: Any, **options: Any) -> _Executor:
        return _Executor(original(*arguments, **options), submitted)

    try:
        with patch.object(submitit, "AutoExecutor", executor):
            yield
    except KeyboardInterrupt:
        unfinished = [job for job in submitted if not job.paths.result_pickle.exists()]
        for job in unfinished:
            job.cancel(check=False)
        log.warning("Cancelled %d unfinished task(s).", len(unfinished))
        raise
