"""Launching a sweep's jobs in batches, so that one job's end never hides another's."""

import logging
import re
import subprocess
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from itertools import groupby
from typing import Any, NamedTuple

from omegaconf import DictConfig

from bernoulli_cs.cli.app import explain
from bernoulli_cs.cli.submitting import failure_of, submit
from bernoulli_cs.support.errors import InputError

SLURM_ARRAY_SIZE = 1001  # Slurm's default MaxArraySize
LONGEST_CAUSE = 300

log = logging.getLogger(__name__)


def is_slurm(config: DictConfig) -> bool:
    return "Slurm" in config.hydra.launcher._target_


def _slurm_array_size() -> int:
    try:
        shown = subprocess.run(["scontrol", "show", "config"], capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return SLURM_ARRAY_SIZE
    found = re.search(rb"MaxArraySize\s*=\s*(\d+)", shown.stdout)
    return max(1, int(found[1])) if found else SLURM_ARRAY_SIZE


class Launch(NamedTuple):
    """``unfinished`` gives the numbers of the jobs whose results are not on disk."""

    launcher: Any
    config: DictConfig
    jobs: Sequence[Sequence[str]]
    unfinished: Callable[[], Collection[int]]

    def failures(self) -> Iterator[BaseException | None]:
        """What stopped each job, if anything did."""
        size = self.config.hydra.sweeper.max_batch_size
        size = size or (_slurm_array_size() if is_slurm(self.config) else len(self.jobs))
        numbers = range(len(self.jobs))
        for start in numbers[::size]:
            yield from self._run(numbers[start : start + size])

    def _run(self, numbers: range) -> list[BaseException | None]:
        is_submitit = "submitit" in self.config.hydra.launcher._target_
        jobs = self.jobs[numbers.start : numbers.stop]
        try:
            if is_submitit:
                return submit(self.launcher, jobs, numbers.start)
            with warnings.catch_warnings():
                # Joblib takes a loaded decoder for a leak, and harmlessly replaces the worker.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs")
                results = self.launcher.launch(jobs, initial_job_idx=numbers.start)
        except BrokenExecutor:
            return self._run_in_halves(numbers)
        except Exception as error:
            return [InputError(f"It was not launched: {_first_cause(error)}")] * len(numbers)
        return [failure_of(result) for result in results]

    def _run_in_halves(self, numbers: range) -> list[BaseException | None]:
        """A killed worker takes the whole pool with it, and does not say whose job it had."""
        if len(numbers) == 1:
            return [InputError("Its process was killed, perhaps for lack of memory.")]
        log.warning("A worker was killed. The unfinished cells are launched again.")
        failures: list[BaseException | None] = []
        for half in (numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]):
            unfinished = self.unfinished()
            for is_wanted, group in groupby(half, unfinished.__contains__):
                run = list(group)
                failures += (
                    self._run(range(run[0], run[-1] + 1)) if is_wanted else [None] * len(run)
                )
        return failures


def _first_cause(error: Exception) -> str:
    return " ".join(explain(error).split())[:LONGEST_CAUSE]
