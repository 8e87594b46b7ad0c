"""Memory, growth with size, and distance from the bare cost. Takes bcs-recover's overrides."""

import io
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import torch
from measuring import Row, best_time, in_fresh_process, peak_megabytes, show, show_growth, timed
from problems import BUDGETS, command_line_overrides, make_runner, pose

import bernoulli_cs as bcs
from bernoulli_cs.experiment.cell import run_cell
from bernoulli_cs.experiment.records import CellRecord, read_results, write_cell
from bernoulli_cs.operators.measurement import Problem, measure
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse import SparsePrior
from bernoulli_cs.reporting.report import ReportSettings, write_report
from bernoulli_cs.reporting.tracking import Tracker
from bernoulli_cs.solvers.base import SolverSettings
from bernoulli_cs.solvers.factory import make_solver


def whole_cell(overrides: Sequence[str], prior: str) -> Row:
    runner = make_runner(overrides, prior=prior, m=BUDGETS[prior][-1], trials=200)
    seconds, _ = timed(lambda: run_cell(runner.cell, runner.cache, reuse=False))
    return {"prior": prior, "seconds": seconds, "peak_mb": peak_megabytes()}


def sparse_iteration(height: int, width: int) -> Row:
    """The difference between 120 and 20 iterations on 12 unrecoverable problems."""
    shape, before = (3, height, width), peak_megabytes()
    unitary, rng = Fourier(shape), np.random.default_rng(0)
    prior, alpha = (
        SparsePrior(Wavelet(shape, "haar", 3), unitary.n // 86),
        bcs.haar_coherences(shape),
    )
    designs = [bcs.design(alpha, unitary.n // 10, seed=rng) for _ in range(12)]
    problems = [Problem(design, measure(unitary, design, rng.random(shape))) for design in designs]

    def seconds(iterations: int) -> float:
        settings = SolverSettings(max_iterations=iterations, tolerance=1e-12)
        solver = make_solver(prior, unitary, settings, torch.device("cpu"))
        return best_time(lambda: solver.solve(problems), 3)

    per_iteration = (seconds(120) - seconds(20)) / 100 / len(problems)
    return {
        "n": unitary.n,
        "ms": 1e3 * per_iteration,
        "added_mb": peak_megabytes() - before,
        "peak_mb": peak_megabytes(),
    }


def bare_cost(overrides: Sequence[str], prior: str, solver: str) -> Row:
    """Whole solver time per iteration, against two real FFTs or one decoder pass each way."""
    runner, count = make_runner(overrides, prior=prior, solver=solver, m=BUDGETS[prior][1]), 16
    batch = count if solver == "fast" else 1
    problems, workspace = pose(runner, count if solver == "fast" else 3)[1], runner.workspace
    images = torch.rand(batch, *workspace.unitary.shape)
    codes = torch.randn(batch, getattr(workspace.prior, "code_size", 1), requires_grad=True)

    def bare() -> object:
        if prior == "sparse":
            return torch.fft.irfft2(torch.fft.rfft2(images))
        return torch.autograd.grad(workspace.prior.decoder(codes), codes, images)

    solve = workspace.solver(runner.cell.solver).solve
    solve(problems[:1])
    seconds, recoveries = timed(lambda: solve(problems))
    actual, floor = seconds / sum(r.iterations for r in recoveries), best_time(bare, 50) / batch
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
    record = run_cell(runner.cell, runner.cache, reuse=False)[0]
    trials = {name: values * 10 for name, values in record.trials.items()} | {
        "trial": list(range(200))
    }
    with tempfile.TemporaryDirectory() as name, redirect_stdout(io.StringIO()):
        folder, layout = Path(name), ReportSettings(x=("m",), curves=())
        for cell in range(cells):
            settings = record.settings | {"sampler": f"sampler {cell % 5}", "m": 100 + cell // 5}
            write_cell(folder / str(cell), CellRecord(str(cell), settings, trials))
        seconds = best_time(
            lambda: write_report(read_results([folder]), folder, layout, Tracker()), 2
        )
    return {"trials": 200 * cells, "seconds": seconds, "peak_mb": peak_megabytes()}


def main() -> None:
    overrides = command_line_overrides()
    show("A 200-trial cell", [in_fresh_process(whole_cell, overrides, prior) for prior in BUDGETS])
    costs = [
        bare_cost(overrides, prior, solver) for prior in BUDGETS for solver in ("reference", "fast")
    ]
    show("Cost of one iteration of one trial", costs)
    sizes = (in_fresh_process(sparse_iteration, *size) for size in ((128, 112), (320, 448)))
    show_growth("Sparse iteration at ten times the pixels", *sizes, "ms", "added_mb", "peak_mb")
    show_growth(
        "Report",
        *(in_fresh_process(large_report, overrides, cells) for cells in (50, 500)),
        "seconds",
    )


if __name__ == "__main__":
    main()
