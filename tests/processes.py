"""Scripts in processes of their own, forked from one that has imported the slow libraries.

Our own package is not among those, so each script loads it afresh.
"""

import atexit
import gc
import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path
from unittest import mock

from PIL import Image
from quick_hydra import configs_remembered

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(
    ["hydra", "matplotlib.figure", "pandas", "pytorch_lightning", "torch.optim", "wandb"]
)


def save_blank(figure, path, **options):
    Image.new("L", (1, 1)).save(path, "png")


def _become(arguments, environment, log):
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = arguments
    multiprocessing.set_start_method(None, force=True)
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    gc.freeze()
    try:
        with configs_remembered(), mock.patch("matplotlib.figure.Figure.savefig", save_blank):
            runpy.run_path(arguments[0], run_name="__main__")
    finally:
        atexit._run_exitfuncs()


class Script:
    """It starts at once. ``process`` is a ``multiprocessing.Process``."""

    def __init__(self, arguments, environment=None):
        with tempfile.NamedTemporaryFile(dir=".", suffix=".output", delete=False) as log:
            self.log = Path(log.name).absolute()
        given = (list(map(str, arguments)), dict(environment or os.environ), self.log)
        self.process = CONTEXT.Process(target=_become, args=given)
        self.process.start()

    def output(self, status=0):
        """All that it wrote, once it has ended with ``status``."""
        self.process.join(200)
        self.process.kill()
        text = self.log.read_bytes().decode()
        assert self.process.exitcode == status, text
        return text
