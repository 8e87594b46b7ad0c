"""The iterations of ``splitting.py``, one trial at a time, so that a trial stays in the cache."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.solving import Recovery, SolverSettings
from bernoulli_cs.priors.sparse.finishing import RELAXATION, STEP, Finisher, steps_until_check
from bernoulli_cs.priors.sparse.haar.kernels import LANES, Tables, adjoint, advance, scratch_for
from bernoulli_cs.priors.sparse.haar.system import Blocks, HaarSystem
from bernoulli_cs.priors.sparse.model import SparseModel
from bernoulli_cs.support.runtime import serial_blas, thread_count

MAX_THREADS = 8  # each may hold Gram matrices, and they share Python's lock between kernels


class HaarSolver:
    def __init__(self, prior: SparseModel, settings: SolverSettings) -> None:
        self.prior, self.settings = prior, settings
        self.blocks = Blocks(prior.wavelet.shape)
        self.tables = Tables(*(table.astype(np.float32) for table in self.blocks.tables))

    def solve(self, problems: Sequence[Problem]) -> list[Recovery]:
        interrupted = Event()
        with serial_blas(), ThreadPoolExecutor(min(thread_count(), MAX_THREADS)) as pool:
            try:
                return list(pool.map(lambda problem: self._solve(problem, interrupted), problems))
            finally:
                interrupted.set()

    def _solve(self, problem: Problem, interrupted: Event) -> Recovery:
        system = HaarSystem(self.blocks, problem)
        finisher = Finisher(self.prior, self.settings, problem, system)
        equations = system.is_paired.size + int(system.is_paired.sum())
        size = float(np.linalg.norm(system.target))
        if size == 0:
            return Recovery(np.zeros(self.blocks.shape), 0, True, system.energy == 0)
        unit = STEP * size / math.sqrt(equations)
        typical = float(system.weight[::2] @ (1 + system.is_paired)) / equations
        radius = math.sqrt(max(0, problem.noise_norm**2 - system.floor) / typical) / unit
        target, weight, gain = (
            part.astype(np.float32)
            for part in (system.target / unit, system.weight / typical, system.rows.gain)
        )
        rows, state = system.rows._replace(gain=gain), np.empty((*self.blocks.grid, LANES), "f4")
        adjoint(self.tables, rows, target.reshape(-1, 2), scratch_for(self.tables, state), state)
        fixed = (self.tables, rows, target, weight, radius)
        iteration, multiplier = 0, 0.0
        while not interrupted.is_set():
            steps = steps_until_check(self.settings, iteration)
            iterate, gap, multiplier = advance(
                *fixed, multiplier, state, np.float32(RELAXATION), steps
            )
            iteration += steps
            if recovery := finisher.finish(iterate, unit, gap * unit / size, iteration):
                return recovery
        raise InterruptedError
