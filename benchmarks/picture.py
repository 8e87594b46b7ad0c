"""Draw docs/results/recovery.png: trial 0 of data=photos at 8×, with the same m on both sides."""

from pathlib import Path

from problems import command_line_overrides, make_runner

from bernoulli_cs.reporting.pictures import write_tiles
from bernoulli_cs.sweep.cell import run_cell

METHODS = {
    "low-pass, zero filling": {
        "prior": "zero_filled",
        "sampler": "lowpass",
        "shared_channels": True,
    },
    "ours": {"prior": "patch", "sampler": "auto"},
}


def main() -> None:
    tiles = {}
    for name, method in METHODS.items():
        cell = {"m": "12.5%", "fold_conjugates": True, "trials": 1, **method}
        record, sample = run_cell(make_runner(command_line_overrides(), **cell).workspace, False)
        tiles |= {
            "truth": sample.truth,
            f"{name}: {record.trials['psnr'][0]:.1f} dB": sample.recovery,
        }
    write_tiles(Path(__file__).parents[1] / "docs" / "results" / "recovery.png", tiles)


if __name__ == "__main__":
    main()
