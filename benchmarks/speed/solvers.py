"""solver=fast against solver=reference, on the same problems. Takes bcs-recover's overrides.

They take turns, cell by cell. The reference solves one problem at a time, so it is timed on the
first few. The fast solver is timed on those too, and on a whole cell. Its set-up is timed, and
falls on the first cell; imports are not.
"""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.shared.measuring import Row, save, timed
from benchmarks.shared.problems import (
    BUDGETS,
    EXACT,
    SIGMAS,
    command_line_overrides,
    experiment_of,
    mean_error,
    pose,
)
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.base import Prior
from bernoulli_cs.priors.solving import SolverSettings

FEW, CELL = 4, 24
ROUNDS = {"generative": 1, "sparse": 3}  # sparse times are short, so they are medians
SETTLE = 0.3  # seconds; a library's idle threads spin for a while, at the next solver's expense
Posed = tuple[list[np.ndarray], list[Problem]]
RUNS = {"reference": ("reference", FEW), "few": ("fast", FEW), "cell": ("fast", CELL)}


def one_round(prior: Prior, cells: dict[tuple[float, int], Posed]) -> Iterator[Row]:
    """With new solvers, so that their set-up is timed again."""
    solvers = {}
    for (sigma, m), (signals, problems) in cells.items():
        row = {"sigma": sigma, "m": m}
        for run, (name, count) in RUNS.items():
            time.sleep(SETTLE)
            set_up = 0.0
            if run not in solvers:
                set_up, solvers[run] = timed(partial(prior.solver, SolverSettings(name=name)))
            seconds, found = timed(partial(solvers[run], problems[:count]))
            row[f"{run}_ms"] = 1e3 * (set_up + seconds) / count
            row[f"{run}_error"] = mean_error([one.image for one in found], signals[:count])
        yield row


def race(overrides: Sequence[str], prior: str) -> None:
    first = experiment_of(overrides, prior=prior)
    for name in ("reference", "fast"):
        first.signals.prior.solver(SolverSettings(name=name, max_iterations=4))(pose(first, 1)[1])
    cells = {
        (sigma, m): pose(experiment_of(overrides, prior=prior, sigma=sigma, m=m), CELL)
        for sigma, m in product(SIGMAS, BUDGETS[prior])
    }
    rows = [row for _ in range(ROUNDS[prior]) for row in one_round(first.signals.prior, cells)]
    table = pd.DataFrame(rows).groupby(["sigma", "m"], as_index=False).median()
    save(f"solvers_{prior}", f"{prior}: time for each trial", table)
    for run, count in (("few", FEW), ("cell", CELL)):
        ratios = table.reference_ms / table[f"{run}_ms"]
        mean = np.exp(np.log(ratios).mean())
        print(f"On {count} trials: {mean:.1f}× as a geometric mean, at least {ratios.min():.1f}×.")
    worst = (table.few_error.clip(EXACT) / table.reference_error.clip(EXACT)).max()
    print(f"The worst error is {worst:.3f} of the reference's.")


if __name__ == "__main__":
    given = command_line_overrides()
    named = [text.partition("=")[2] for text in given if text.startswith("prior=")]
    for one in named or BUDGETS:
        race([text for text in given if not text.startswith("prior=")], one)
