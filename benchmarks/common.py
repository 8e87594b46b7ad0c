"""Benchmark problems, and measuring in a fresh process. The trial store is never used."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_module

from bernoulli_cs.cli.app import to_plain, validate
from bernoulli_cs.cli.recover import RecoverConfig
from bernoulli_cs.experiment.designs import design_source
from bernoulli_cs.experiment.statistics import geometric_band
from bernoulli_cs.experiment.trial import TrialRunner, relative_error
from bernoulli_cs.operators.measurement import Problem
from bernoulli_cs.runtime import keep_freed_memory

# Failing, borderline and easy budgets for optimized Bernoulli sampling at 3 × 128 × 112.
BUDGETS = {"generative": (100, 250, 1000), "sparse": (1000, 3000, 8000)}
SIGMAS = (0.0, 0.05)
EXACT = 1e-5  # errors below this count as equal

Table = list[dict[str, Any]]


def make_runner(overrides: Sequence[str], **changes: Any) -> TrialRunner:
    """A cell of ``bcs-recover overrides``, with ``changes`` on top."""
    with initialize_config_module("bernoulli_cs.conf", version_base="1.3"):
        given = [*overrides, *(f"{key}={value}" for key, value in changes.items())]
        config = validate(RecoverConfig, to_plain(compose("recover", given)))
    return TrialRunner(config, config.paths.cache, design_source(config, config.paths.cache))


def pose(runner: TrialRunner, count: int) -> tuple[list[np.ndarray], list[Problem]]:
    signals = [runner.signal(trial) for trial in range(count)]
    return signals, list(map(runner.problem, range(count), signals))


def mean_error(images: Sequence[np.ndarray], signals: Sequence[np.ndarray]) -> float:
    return geometric_band(list(map(relative_error, images, signals))).geo_mean


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_time(work: Callable[[], Any], repeats: int = 5) -> float:
    return min(timed(work)[0] for _ in range(repeats))


def peak_megabytes() -> float:
    """The process's peak resident memory. Linux's ru_maxrss would include the parent's."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """So that set-up time and peak memory are the work's own."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=keep_freed_memory) as pool:
        return pool.submit(work, *arguments).result()


def show(title: str, table: Table | pd.DataFrame) -> None:
    text = pd.DataFrame(table).to_string(index=False, float_format=lambda value: f"{value:.4g}")
    print(f"\n== {title}\n{text}", flush=True)


def command_line_overrides() -> list[str]:
    keep_freed_memory()
    return sys.argv[1:]
