import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
import numpy as np
from helpers import cell
from bernoulli_cs.designs.sources import design_source
from bernoulli_cs.sweep.trial import TrialRunner

workspace = cell(*sys.argv[2:])
runner = TrialRunner(workspace, design_source(workspace))
problems = [runner.problem(trial, runner.signal(trial)) for trial in range(4)]
np.save(sys.argv[1], [r.image for r in workspace.solver(workspace.settings.solver)(problems)])
"""


@pytest.mark.parametrize("prior", [["prior.sparsity=20", "sigma=0.01"], ["prior=patch"]])
def test_the_run_that_compiles_gives_the_same_bits_as_later_ones(data, prior, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "compiled")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=":")
    for name in ("first.npy", "later.npy"):
        subprocess.run([sys.executable, "-c", SCRIPT, name, *data, "m=120", *prior], check=True)
        assert list(Path("compiled").rglob("*.nbc"))
    assert Path("first.npy").read_bytes() == Path("later.npy").read_bytes()
