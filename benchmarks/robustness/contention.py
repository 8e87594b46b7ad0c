"""Training and a sweep beside one busy process, against their idle times. Takes data overrides.

Times run from the first to the last line that shows real work, so start-up is left out.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.shared.measuring import show

ROUNDS = 2
BUSY = [sys.executable, "-c", "while True: pass"]
WORKS = {
    "train": ("Training on", ["bcs-train", "train.epochs=3", "data=photos", "data.root=null"]),
    "sweep": (
        "#0 :",
        ["bcs-recover", "-m", "prior=sparse,generative", "m=1000,3000", "trials=16", "reuse=false"],
    ),
}


def seconds(marker: str, command: list[str], folder: str) -> float:
    name, *own = command
    given = [text for text in sys.argv[1:] if name != "bcs-train" or text.startswith("paths.")]
    places = [f"hydra.{kind}.dir={folder}/{time.time_ns()}" for kind in ("run", "sweep")]
    arguments = [Path(sys.executable).with_name(name), *own, *given, *places, "wandb.mode=disabled"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        moments = [(time.perf_counter(), line) for line in run.stdout]
    if run.returncode:
        sys.exit("".join(line for _, line in moments))
    return moments[-1][0] - next(moment for moment, line in moments if marker in line)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, work in WORKS.items():
            idle, shared = [], []
            for _ in range(ROUNDS):
                idle.append(seconds(*work, folder))
                with subprocess.Popen(BUSY) as busy:
                    try:
                        shared.append(seconds(*work, folder))
                    finally:
                        busy.kill()
            times = {"idle_s": min(idle), "shared_s": min(shared)}
            rows.append({"work": name, **times, "ratio": min(shared) / min(idle)})
    show("Beside one busy process", rows)


if __name__ == "__main__":
    main()
