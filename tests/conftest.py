import compileall
import gc
import os
from pathlib import Path

TESTS = Path(__file__).parent

# Before anything imports wandb or torch.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1")


def pytest_configure(config):
    gc.set_threshold(50_000)
    if not hasattr(config, "workerinput"):
        # Many tests start a process, which would else compile the package anew.
        compileall.compile_dir(TESTS.parent / "src", quiet=2)
        places = [os.environ.get("PYTHONPATH"), str(TESTS / "startup")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    # A process that only hands tests to workers need not wait for torch.
    if not config.getoption("numprocesses"):
        config.pluginmanager.import_plugin("shared_fixtures")


def pytest_collection_finish():
    """Else each full collection of garbage walks through all of torch."""
    gc.freeze()
