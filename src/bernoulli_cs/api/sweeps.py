"""Sweeps from Python."""

import os
import signal
import subprocess
import sys
import time
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bernoulli_cs.support.errors import InputError, caution
from bernoulli_cs.support.files import unique_name
from bernoulli_cs.support.settings import validate

if TYPE_CHECKING:
    from bernoulli_cs.reporting.results import SweepResults

COMMAND = "import sys; sys.argv[0] = 'bcs-recover'; import bernoulli_cs.cli.recover as c; c.main()"


def run_sweep(*overrides: str, folder: str | PathLike[str] | None = None) -> "SweepResults":
    """Run ``bcs-recover -m overrides``, print its log, and return its results.

    It runs in a process of its own. So it reads the source as it is now, and leaves this process's
    working directory, logging and signal handlers alone. Your own parts must be in files.

    Args:
        *overrides: As on the command line, such as "m=1000,4000".
        folder: Where the sweep goes; by default a new folder in outputs/recover.

    >>> small = ["prior=zero_filled", "data=noise", "data.size=[8,8]", "wandb.mode=disabled"]
    >>> results = run_sweep(*small, "m=20,60", "trials=2")  # doctest: +ELLIPSIS
    [...
    >>> results.summary.m.tolist(), len(results.trials)
    ([20, 60], 4)
    """
    if not all(isinstance(override, str) for override in overrides):
        raise InputError('Give each override as a text of its own, such as "m=1000,4000".')
    if any(override.startswith("hydra.sweep.dir") for override in overrides):
        raise InputError("Name the sweep's folder with folder=, in place of hydra.sweep.dir.")
    place = Path(folder or f"outputs/recover/{unique_name(time.strftime('%Y-%m-%d_%H-%M-%S'))}")
    place = place.expanduser()
    quoted = place.as_posix().replace("'", "\\'")
    command = [sys.executable, "-u", "-c", COMMAND, "-m", *overrides, f"hydra.sweep.dir='{quoted}'"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": "1"}
    environment.pop("MPLBACKEND", None)  # a notebook's own, which nothing here needs
    lines = []
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment, encoding="utf-8"
    ) as process:
        try:
            for line in process.stdout or ():
                print(line, end="")
                lines.append(line)
        except KeyboardInterrupt:
            process.send_signal(signal.SIGINT)  # so that it cancels its tasks
            process.communicate()
            raise
    if process.returncode:
        _, found, cause = "".join(lines).rpartition("Error: ")
        kind = InputError if process.returncode == 2 else RuntimeError
        raise kind(cause.strip() if found else f"The sweep ended with status {process.returncode}.")
    return load_sweep(place)


def load_sweep(folder: str | PathLike[str], **report: Any) -> "SweepResults":
    """The results of a sweep, as its report has them.

    They have the data frames ``summary``, ``trials``, ``thresholds`` and ``comparisons``, the
    methods ``figure()``, ``phase_figures(key)`` and ``latex(name)``, and the sweep's ``commit``.

    Args:
        folder: That of a sweep, from Python or from the command line.
        **report: Any ``report.*`` keys, such as ``baseline`` and ``success``, in place of its own.

    >>> load_sweep("absent")
    Traceback (most recent call last):
    bernoulli_cs.support.errors.InputError: The sweep folder absent does not exist.
    """
    from bernoulli_cs.reporting.results import SweepResults
    from bernoulli_cs.reporting.settings import ReportSettings
    from bernoulli_cs.sweep.records import notes_of, read_results

    results = read_results([place := Path(folder).expanduser()])
    if not results.cells:
        raise InputError(f"No cell of {place} has finished: {results.missing[0][1]}")
    if missing := results.missing:
        caution(f"{len(missing)} cell(s) of {place} are missing, such as: {missing[0][1]}")
    keys = (notes_of(place).get("report") or {}) | report
    return SweepResults(results, validate(ReportSettings, keys, "report."), place)
