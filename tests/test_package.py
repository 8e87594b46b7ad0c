import ast
import doctest
import importlib
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT, invoke

LAYERS = [
    "sampling",
    "theory",
    "operators",
    "data",
    "vae",
    "priors",
    "solvers",
    "experiment",
    "reporting",
    "cli",
]
SOURCE = ROOT / "src" / "bernoulli_cs"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    names = {name for path in (SOURCE / layer).glob("*.py") for name in imports(path)}
    above = [f"bernoulli_cs.{other}" for other in [*LAYERS[LAYERS.index(layer) + 1 :], "api"]]
    above += ["wandb"] * (layer != "reporting") + ["hydra", "omegaconf"] * (layer != "cli")
    above += ["torch", "scipy", "PIL"] * (layer in ("sampling", "theory"))
    assert names and not [name for name in names if name.startswith(tuple(above))]


@pytest.mark.parametrize(
    ("module", "absent"),
    [("bernoulli_cs", "torch"), ("bernoulli_cs.cli.sweep", "pytorch_lightning")],
)
def test_heavy_imports_stay_out(module, absent):
    script = f"import sys, {module}; sys.exit('{absent}' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    "module", ["api", "sampling.weights", "sampling.scheme", "theory.complexity", "theory.noise"]
)
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(f"bernoulli_cs.{module}"))
    assert result.attempted and not result.failed


@pytest.mark.parametrize(
    "command", ["train", "coherence", "recover", "report", "mask", "reconstruct"]
)
def test_help_shows_examples(command):
    outcome = invoke(command, "wandb.mode=disabled", "--help")
    assert outcome.code == 0 and f"Examples:\n  bcs-{command} " in outcome.output


def test_the_wheel_carries_every_module_and_config():
    for name in ("src", "conf"):
        shutil.copytree(
            ROOT / name, name, ignore=shutil.ignore_patterns("*.egg-info", "__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, name)
    expected = {path.relative_to("src").as_posix() for path in Path("src").rglob("*.py")}
    expected |= {f"bernoulli_cs/{path.as_posix()}" for path in Path("conf").rglob("*.yaml")}
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        check=True,
        capture_output=True,
    )
    assert expected <= set(zipfile.ZipFile(next(Path("dist").glob("*.whl"))).namelist())
