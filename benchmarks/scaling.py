"""Memory, growth with size, and distance from the bare cost. Takes bcs-recover's overrides."""

import io
import tempfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import torch
from measuring import Row, best_times, in_fresh_process, peak_megabytes, show, show_growth, timed
from problems import BUDGETS, command_line_overrides, make_runner, pose

import bernoulli_cs as bcs
from bernoulli_cs.operators.encoding import Encoding
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.solving import SolverSettings
from bernoulli_cs.priors.sparse.fast import FastSparseSolver
from bernoulli_cs.priors.sparse.haar.system import Blocks, HaarSystem
from bernoulli_cs.priors.sparse.model import SparseModel
from bernoulli_cs.reporting.report import ReportSettings, write_report
from bernoulli_cs.reporting.tracking import Tracker
from bernoulli_cs.sweep.cell import run_cell
from bernoulli_cs.sweep.records import CellRecord, read_results, write_cell

SIZES, PROBLEMS = ((128, 112), (320, 448)), 12


def whole_cell(overrides: Sequence[str], prior: str) -> Row:
    runner = make_runner(overrides, prior=prior, m=BUDGETS[prior][-1], trials=200)
    seconds, _ = timed(lambda: run_cell(runner.workspace, reuse=False))
    return {"prior": prior, "seconds": seconds, "peak_mb": peak_megabytes()}


def unrecoverable(height: int, width: int, iterations: int) -> Callable[[], object]:
    """A call that runs the sparse solver for ``iterations`` on problems that never finish."""
    shape, rng = (3, height, width), np.random.default_rng(0)
    unitary, alpha = Fourier(shape), bcs.haar_coherences(shape)
    designs = [bcs.design(alpha, unitary.n // 10, seed=rng) for _ in range(PROBLEMS)]
    problems = [Problem(one, one.forward(rng.random(shape))) for one in map(Encoding, designs)]
    prior = SparseModel(Wavelet(shape, "haar", 3), unitary.n // 86)
    settings = SolverSettings(max_iterations=iterations, tolerance=1e-12)
    solver = FastSparseSolver(prior, settings, partial(HaarSystem, Blocks(shape)))
    return lambda: solver.solve(problems)


def sparse_memory(height: int, width: int) -> Row:
    before = peak_megabytes()
    unrecoverable(height, width, 20)()
    return {"added_mb": peak_megabytes() - before, "peak_mb": peak_megabytes()}


def sparse_growth() -> list[Row]:
    """An iteration's time is a hundredth of the difference between 110 and 10."""
    works = [unrecoverable(*size, iterations) for size in SIZES for iterations in (10, 110)]
    seconds = np.reshape(best_times(works, 8), (len(SIZES), 2))
    return [
        {"n": 3 * height * width, "ms": 1e3 * (long - short) / 100 / PROBLEMS}
        | in_fresh_process(sparse_memory, height, width)
        for (height, width), (short, long) in zip(SIZES, seconds, strict=True)
    ]


def bare_cost(overrides: Sequence[str], prior: str, solver: str) -> Row:
    """Whole solver time per iteration, against two real FFTs or one decoder pass each way."""
    runner, count = make_runner(overrides, prior=prior, solver=solver, m=BUDGETS[prior][1]), 16
    batch = count if solver == "fast" else 1
    problems, workspace = pose(runner, count if solver == "fast" else 3)[1], runner.workspace
    images = torch.rand(batch, *workspace.unitary.shape)
    codes = torch.randn(
        batch, 1 if prior == "sparse" else workspace.prior.generator.code_size, requires_grad=True
    )

    def bare() -> object:
        if prior == "sparse":
            return torch.fft.irfft2(torch.fft.rfft2(images))
        return torch.autograd.grad(workspace.prior.generator.decoder(codes), codes, images)

    solve = workspace.solver(runner.cell.solver)
    iterations = sum(recovery.iterations for recovery in solve(problems))
    whole, twenty = best_times([lambda: solve(problems), lambda: [bare() for _ in range(20)]], 3)
    actual, floor = whole / iterations, twenty / 20 / batch
    return {
        "prior": prior,
        "solver": solver,
        "ms": 1e3 * actual,
        "bare_ms": 1e3 * floor,
        "ratio": actual / floor,
    }


def large_report(overrides: Sequence[str], cells: int) -> Row:
    """One real cell's columns, repeated to 200 trials in each of many cells."""
    runner = make_runner(overrides, trials=20)
    record = run_cell(runner.workspace, reuse=False)[0]
    trials = {name: values * 10 for name, values in record.trials.items()} | {
        "trial": list(range(200))
    }
    with tempfile.TemporaryDirectory() as name, redirect_stdout(io.StringIO()):
        folder, layout = Path(name), ReportSettings(x=("m",), curves=())
        for cell in range(cells):
            settings = record.settings | {"sampler": f"sampler {cell % 5}", "m": 100 + cell // 5}
            write_cell(folder / str(cell), CellRecord(str(cell), settings, trials))
        [seconds] = best_times(
            [lambda: write_report(read_results([folder]), folder, layout, Tracker())], 2
        )
    return {"trials": 200 * cells, "seconds": seconds, "peak_mb": peak_megabytes()}


def main() -> None:
    overrides = command_line_overrides()
    show("A 200-trial cell", [in_fresh_process(whole_cell, overrides, prior) for prior in BUDGETS])
    costs = [
        bare_cost(overrides, prior, solver) for prior in BUDGETS for solver in ("reference", "fast")
    ]
    show("Cost of one iteration of one trial", costs)
    show_growth(
        "Sparse iteration at ten times the pixels", *sparse_growth(), "ms", "added_mb", "peak_mb"
    )
    show_growth(
        "Report",
        *(in_fresh_process(large_report, overrides, cells) for cells in (50, 500)),
        "seconds",
    )


if __name__ == "__main__":
    main()
