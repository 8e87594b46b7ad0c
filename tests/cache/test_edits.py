"""Editing the source, as users do, in a copy of it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, TINY, read_trials
from processes import Script

import bernoulli_cs as bcs
from bernoulli_cs.experiment.streams import Stream
from bernoulli_cs.priors.registry import DEFAULTS
from bernoulli_cs.support.source_code import SourceCode
from bernoulli_cs.vae.networks import Architecture, Decoder

SIGMOID = (
    "_widened(features[..., :height, :width]) + 0.5",
    "_widened(features[..., :height, :width]).sigmoid()",
)
FLATTER = (
    "return solve_weights(alpha, m).weights",
    "return solve_weights(np.sqrt(alpha), m).weights",
)


@pytest.fixture
def copy():
    shutil.copytree(ROOT / "src", "src", ignore=shutil.ignore_patterns("*.egg-info"))


def edit(name, old, new):
    path = Path("src/bernoulli_cs", name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def run(script, *arguments, status=0):
    environment = os.environ | {"PYTHONPATH": str(Path("src").absolute())}
    return Script([ROOT / script, *arguments, "wandb.mode=disabled"], environment).output(status)


def test_new_weights_give_new_trials_and_words_or_other_folders_do_not(copy, data):
    def sweep(name):
        keys = ["prior=zero_filled", "m=60,90", "trials=2", f"hydra.sweep.dir={name}"]
        return run("run_recovery.py", "-m", *data, *keys)

    sweep("first")
    edit(
        "sampling/weights.py",
        "    n = positive.size\n",
        "\n    # A note.\n    n = (positive.size)\n",
    )
    edit("sampling/weights.py", "in closed form", "by a formula")
    edit("reporting/tables.py", "PRINTED_ROWS = 40", "PRINTED_ROWS = 41")
    edit("priors/tv/__init__.py", "STEPS = 3", "STEPS = 4")
    output = sweep("same")
    assert output.count("Reusing 2 of 2") == 2 and "Computing" not in output
    assert "code has changed" not in output
    stored = set(Path("outputs/cache").rglob("*.json"))
    edit("sampling/weights.py", *FLATTER)
    output = sweep("edited")
    assert "Reusing" not in output and output.count("The code has changed") == 1
    assert (read_trials("edited").rel_error != read_trials("first").rel_error).all()
    assert stored < set(Path("outputs/cache").rglob("*.json"))


def test_an_edited_decoder_refuses_old_checkpoints_and_is_what_the_solver_runs(
    copy, data, checkpoint
):
    edit("vae/networks.py", *SIGMOID)
    keys = [*data, "prior=generative", "coherence.pairs=16", "m=300", "trials=2"]
    released = ROOT / "tests/releases/347735c/vae/best.ckpt"
    for old in (checkpoint, released):
        assert "has been edited" in run(
            "run_recovery.py", *keys, f"prior.checkpoint={old}", status=2
        )
    run("train_vae.py", *data, *TINY, "train.epochs=2", "checkpoint_dir=vae")
    run("run_recovery.py", *keys, "prior.checkpoint=vae/best.ckpt", "hydra.run.dir=out")
    # This process has the network as it was, and so gives what the sigmoid is applied to.
    content = torch.load("vae/best.ckpt", weights_only=True)
    unedited = Decoder(Architecture(**content["bernoulli_cs"]["architecture"]))
    unedited.load_state_dict(
        {name: content["state_dict"][f"decoder.{name}"] for name in unedited.state_dict()}
    )
    code = torch.tensor(Stream.SIGNAL.rng(0, 0).standard_normal((1, 6)))
    expected = (unedited(code) - 0.5).sigmoid().detach().numpy()[0]
    (sample,) = Path("outputs/cache/trials").glob("*/sample.npz")
    assert np.load(sample)["recovery"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("module", "follows"),
    [("auto", ["patch", "sparse"]), ("decoder", ["generative"]), ("patch", []), ("sparse", [])],
)
def test_a_priors_digest_covers_its_own_folder_and_those_it_uses(module, follows):
    modules = SourceCode()._follow(
        ("bernoulli_cs.cache.experiments", f"bernoulli_cs.priors.{module}")
    )
    rooms = {name.split(".")[2] for name in modules if name.startswith("bernoulli_cs.priors.")}
    assert rooms & DEFAULTS.keys() == {module, *follows}
    assert not [name for name in modules if ".reporting" in name or ".cli" in name]


def test_a_run_keeps_the_label_of_the_code_that_it_loaded(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_part.py").write_text("def later():\n    import my_late\n")
    Path("my_late.py").write_text("GAIN = 1\n")
    import my_part

    label = (code := SourceCode()).digest("my_part")
    Path("my_part.py").write_text("OTHER = 1\n")
    assert code.digest("my_part") == label != SourceCode().digest("my_part")
    Path("my_late.py").write_text("GAIN = 2\n")
    code.confirm_loaded()
    my_part.later()
    with pytest.raises(bcs.InputError, match="my_late.py was edited"):
        code.confirm_loaded()
