"""The thresholds and comparisons behind docs/paper.md, from the output folder of `make paper`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bernoulli_cs as bcs
from benchmarks.shared.measuring import show

HEURISTIC = ["without_replacement", "preconditioner:heuristic"]
PRECONDITIONED = [HEURISTIC, ["bernoulli", "preconditioner:bernoulli"]]
BASELINES = {
    "schemes": ["bernoulli"],
    "schemes_reference": ["bernoulli"],
    "replacement": ["bernoulli", "with_replacement"],
    "zero_frequency": ["bernoulli", "with_replacement"],
    "preconditioners": PRECONDITIONED,
    "zero_frequency_noise": PRECONDITIONED,
}


def _slope(cells: pd.DataFrame) -> float:
    return float(np.polyfit(np.log(cells.sigma), np.log(cells.geo_mean), 1)[0])


def show_denoising(folder: Path) -> None:
    results = bcs.load_sweep(folder)
    slopes = results.summary.groupby(["prior", "m"])[["sigma", "geo_mean"]].apply(_slope)
    show("denoising: the slope of log error in log σ", slopes.reset_index(name="slope"))
    bounded = results.summary.dropna(subset="bound")
    worst = bounded.cell.map(results.trials.groupby("cell").rel_error.max())
    columns = ["prior", "sigma", "m", "trials", "complexity_factor", "geo_mean", "bound"]
    show("denoising: the bound", bounded[columns].assign(worst=worst))


def main(folder: Path) -> None:
    for name, baselines in BASELINES.items():
        thresholds = bcs.load_sweep(folder / name).thresholds
        show(f"{name}: thresholds", thresholds[thresholds.rate == 0.9])
        for baseline in baselines:
            table = bcs.load_sweep(folder / name, baseline=baseline).comparisons
            show(f"{name}: over {baseline}", table[table.over == "curve"])
    show_denoising(folder / "denoising")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
