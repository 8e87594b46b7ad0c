"""Fast sparse recovery. Each trial has one thread, so that it stays in the processor's cache."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event

import numpy as np

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.solving import Recovery, SolverSettings
from bernoulli_cs.priors.sparse.finishing import Finisher, steps_until_check
from bernoulli_cs.priors.sparse.model import SparseModel
from bernoulli_cs.priors.sparse.refit import System
from bernoulli_cs.priors.sparse.splitting import Splitting
from bernoulli_cs.support.runtime import one_thread_each, thread_count

STEP = 0.3  # the threshold over the RMS measurement; tuned on validation faces
MAX_THREADS = 8  # each may hold Gram matrices, and they share Python's lock between kernels


@dataclass
class FastSparseSolver:
    prior: SparseModel
    settings: SolverSettings
    system_of: Callable[[Problem], System]

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        interrupted = Event()
        with one_thread_each(), ThreadPoolExecutor(min(thread_count(), MAX_THREADS)) as pool:
            try:
                return list(pool.map(lambda problem: self._solve(problem, interrupted), problems))
            finally:
                interrupted.set()

    def _solve(self, problem: Problem, interrupted: Event) -> Recovery:
        system, design = self.system_of(problem), problem.design
        size = float(np.linalg.norm(system.target))
        if size == 0:
            return Recovery(np.zeros(design.shape), 0, True, system.energy == 0)
        unit = STEP * size / math.sqrt(system.equations)
        # Dividing by the mean weight takes out the preconditioner's scale.
        weight = system.weight / system.mean_weight
        # If repeated rows disagree by more than the noise, only the least-squares set is left.
        slack = max(0, problem.noise_norm**2 - system.floor)
        radius = math.sqrt(slack / system.mean_weight) / unit
        splitting = Splitting(system.operator(), design.n, system.target / unit, weight, radius)
        finisher, iteration = Finisher(self.prior, self.settings, problem, system), 0
        while not interrupted.is_set():
            steps = steps_until_check(self.settings, iteration)
            iterate, gap = splitting.advance(steps)
            iteration += steps
            if recovery := finisher.finish(iterate, unit, gap * unit / size, iteration):
                return recovery
        raise InterruptedError
