"""`make paper` against that of an earlier commit: paper.py CELEBA CHECKPOINT [COMMIT].

Each starts with an empty cache, in its own folder under outputs/bench/. They take turns with the
whole machine, a few seconds at a time, because its speed drifts over the minutes that they need.
So the `seconds` in their tables include the pauses. Needs git and POSIX signals.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from measuring import show
from tqdm import tqdm

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "347735c"
TURNS = (5, 12)  # seconds, ours and theirs, so that both end at about the same time


def check_out(commit: str, folder: Path) -> None:
    """Its sources, installed apart but with this environment's libraries."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", ".venv", "."]
    subprocess.run(install, cwd=folder, check=True)
    (folder / ".venv/bin/python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (folder / ".venv/bin/python").chmod(0o755)
    for stamp in ("installed", "has-core"):
        (folder / ".venv" / stamp).touch()


class Runner:
    def __init__(self, folder: Path, celeba: Path, checkpoint: Path) -> None:
        self.folder, self.seconds, self.process = folder, 0.0, None
        self.command = ["make", "paper", f"CELEBA={celeba}", f"CHECKPOINT={checkpoint}"]

    @property
    def is_done(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def send(self, number: int) -> None:
        if self.process and not self.is_done:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def take_turn(self, seconds: float) -> None:
        start = time.perf_counter()
        if self.process is None:
            settings = {"PYTHONPATH": str(self.folder / ".venv"), "WANDB_MODE": "offline"}
            settings |= {"WANDB_ERROR_REPORTING": "false", "MAKEFLAGS": ""}
            with (self.folder / "paper.log").open("w") as log:
                self.process = subprocess.Popen(
                    self.command,
                    cwd=self.folder,
                    env=os.environ | settings,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        self.send(signal.SIGCONT)
        with suppress(subprocess.TimeoutExpired):
            if self.process.wait(seconds):
                sys.exit(f"make paper failed. See {self.folder / 'paper.log'}.")
        self.send(signal.SIGSTOP)
        self.seconds += time.perf_counter() - start


def main(celeba: str, checkpoint: str, earlier: str = RELEASE) -> None:
    runners = {}
    for commit in ("HEAD", earlier):
        check_out(commit, folder := Path("outputs/bench", commit).resolve())
        runners[commit] = Runner(folder, Path(celeba).resolve(), Path(checkpoint).resolve())
    try:
        with tqdm(desc="Turns") as progress:
            while not all(runner.is_done for runner in runners.values()):
                for runner, seconds in zip(runners.values(), TURNS, strict=True):
                    if not runner.is_done:
                        runner.take_turn(seconds)
                progress.set_postfix({name: round(r.seconds) for name, r in runners.items()})
                progress.update()
    finally:
        for runner in runners.values():
            runner.send(signal.SIGKILL)
    ours, theirs = (runner.seconds for runner in runners.values())
    show("make paper", [{"minutes": ours / 60, earlier: theirs / 60, "speed_up": theirs / ours}])


if __name__ == "__main__":
    main(*sys.argv[1:])
