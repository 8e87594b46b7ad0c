"""solver=fast against solver=reference, on the same problems. Takes bcs-recover's overrides."""

from collections.abc import Sequence
from itertools import product

import pandas as pd
from measuring import Row, in_fresh_process, peak_megabytes, show
from problems import BUDGETS, EXACT, SIGMAS, command_line_overrides, make_runner

from bernoulli_cs.sweep.statistics import geometric_band

TRIALS = 12


def run_grid(overrides: Sequence[str], prior: str, solver: str) -> list[Row]:
    """The first cell's time includes the solver's set-up."""
    rows = []
    for sigma, m in product(SIGMAS, BUDGETS[prior]):
        runner = make_runner(overrides, prior=prior, solver=solver, m=m, sigma=sigma)
        batches = runner.run_in_batches(range(TRIALS))
        trials = pd.DataFrame([trial for batch, _ in batches for trial in batch])
        row = {"sigma": sigma, "m": m, "seconds": trials.seconds.sum()}
        row |= {
            "error": geometric_band(trials.rel_error).geo_mean,
            "iterations": trials.iterations.mean(),
        }
        rows.append(row | {"peak_mb": peak_megabytes()})
    return rows


def main() -> None:
    overrides = command_line_overrides()
    for prior in BUDGETS:
        make_runner(overrides, prior=prior)  # fills the caches of images and coherences
        reference, fast = (
            pd.DataFrame(in_fresh_process(run_grid, overrides, prior, solver))
            for solver in ("reference", "fast")
        )
        table = reference.merge(fast, on=["sigma", "m"], suffixes=("_ref", "_fast"))
        table["speed_up"] = reference.seconds / fast.seconds
        table["error_ratio"] = fast.error.clip(EXACT) / reference.error.clip(EXACT)
        show(f"{prior}: {TRIALS} trials a cell", table)
        print(
            f"Whole grid: {reference.seconds.sum():.1f} s against {fast.seconds.sum():.2f} s, "
            f"{reference.seconds.sum() / fast.seconds.sum():.1f}× faster; "
            f"worst error ratio {table.error_ratio.max():.3f}"
        )


if __name__ == "__main__":
    main()
