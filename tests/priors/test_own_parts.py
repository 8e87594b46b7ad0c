"""The user's own decoder, sampler and prior."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cell, read_trials, refuse, succeed

import bernoulli_cs as bcs
from bernoulli_cs.sweep.cell import plan_cell, run_cell
from bernoulli_cs.sweep.checks import check_cell

DECODER = ["prior=decoder", "prior.target=my_decoder.build", "prior.code_size=8"]
SMALL = ["data=noise", "data.size=[16,16]", "coherence.pairs=32", "m=200", "trials=2"]
OWN = [
    "+prior._target_=my_prior.Smooth",
    "+prior.decay=9",
    "+sampler._target_=my_sampler.systematic",
]
NETWORK = """import torch
from torch import nn
class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.gain = nn.Linear(8, 768), 1.0
    def forward(self, z):
        x = (self.gain * self.layer(z)).tanh().view(-1, 3, 16, 16)
        return {}
def build():
    return {}
"""


@pytest.fixture(autouse=True)
def own_folder(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)


def write_network(output="x", built="Net()"):
    Path("my_decoder.py").write_text(NETWORK.format(output, built))


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("built", [None, "Net().double()", "Net().bfloat16()"])
def test_any_decoder_is_recovered(built, solver):
    if built:
        write_network(built=built)
    record, _ = run_cell(cell(*SMALL, *DECODER, f"solver={solver}"), reuse=False)
    assert max(record.trials["rel_error"]) < 1e-3


def test_a_decoder_gives_a_mask_and_a_reconstruction(rng):
    succeed("mask", "data=noise", *DECODER, "m=60", "coherence.pairs=32", "hydra.run.dir=mask")
    image = cell(*SMALL, *DECODER).signals.prior.sample(rng)
    np.save("k.npy", np.fft.fft2(image, norm="ortho") * bcs.load_design("mask/design.npz").mask())
    files = ["design.path=mask/design.npz", "kspace.path=k.npy", "convention=unshifted"]
    succeed("reconstruct", *files, *DECODER, "hydra.run.dir=out")
    assert np.abs(np.load("out/image.npy") - image).max() < 1e-4


@pytest.mark.parametrize(
    ("output", "built", "override", "cause"),
    [
        ("x.flatten(1)", "Net()", "seed=0", r"\(4, 768\). Return \(4, C, H, W\)"),
        ("(x, z)", "Net()", "seed=0", "to tuple"),
        ("x + torch.randn_like(x)", "Net()", "seed=0", "different images"),
        ("x.detach()", "Net()", "seed=0", "no_grad or detach"),
        ("x / 0", "Net()", "seed=0", "NaN"),
        ("x", "3", "seed=0", "Return an nn.Module"),
        ("x", "open('absent.pt')", "seed=0", "my_decoder.py, line 11: FileNotFoundError"),
        ("x", "(", "seed=0", "SyntaxError"),
        ("x", "Net()", "prior.code_size=9", "Check prior.code_size"),
        ("x", "Net()", "prior.code_size=null", "Pass prior.target"),
        ("x", "Net()", "prior.target=absent.build", "No module named 'absent'"),
        ("x", "Net()", "prior.target=my_decoder.buld", "no attribute 'buld'"),
        ("x", "Net()", "data.size=[8,16]", r"data.size=\[16,16\]"),
    ],
)
def test_a_bad_decoder_is_explained(output, built, override, cause):
    write_network(output, built)
    with pytest.raises(bcs.InputError, match=cause):
        check_cell(cell(*SMALL, *DECODER, override))


def test_the_example_prior_is_exact_with_every_row():
    succeed("recover", *SMALL, *OWN, "m=100%", "hydra.run.dir=out")
    assert read_trials("out").rel_error.max() < 1e-12


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("my_sampler.py", "steps)\n", "steps) + 999\n", "flat indices below 768"),
        (
            "my_prior.py",
            "return image",
            "return image[0]",
            "Smooth.solve returned shape (16, 16)",
        ),
        ("my_prior.py", "Smooth(bcs.Prior)", "Smooth", "must subclass"),
        ("my_prior.py", "decay: float", "decay: float\n    levels: int = 7", "Move the default"),
    ],
)
def test_a_bad_sampler_or_prior_is_explained(file, old, new, cause):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert cause in refuse("recover", *SMALL, *OWN)


def test_a_sampler_is_held_to_m_and_may_return_a_mask_of_integers():
    alpha = np.ones((1, 16, 16))
    with pytest.raises(bcs.InputError, match="took 256 rows, but the budget is 100"):
        bcs.design(alpha, 100, lambda weights, rng: np.arange(256))
    design = bcs.design(alpha, 100, lambda weights, rng: np.where(np.arange(256) >= 156, 1, 0))
    assert design.indices.tolist() == list(range(156, 256))


def test_a_field_of_a_later_name_keeps_its_default():
    text = Path("my_prior.py").read_text()
    Path("my_prior.py").write_text(
        text.replace("decay: float", "model: str = 'mine'\n    decay: float")
    )
    assert plan_cell(cell(*SMALL, *OWN)).settings["prior.model"] == "mine"


def test_a_decoder_may_hold_a_closure():
    write_network(built="Holder(Net())")
    with Path("my_decoder.py").open("a") as file:
        file.write(
            "\nclass Holder(nn.Module):\n"
            "    def __init__(self, net):\n"
            "        super().__init__()\n"
            "        self.function = lambda code: torch.tanh(net(code))\n"
            "    def forward(self, code):\n"
            "        return self.function(code)\n"
        )
    assert max(run_cell(cell(*SMALL, *DECODER), reuse=True)[0].trials["rel_error"]) < 1e-3


def test_a_key_of_one_part_composes_beside_another_but_not_alone():
    keys = ["-m", *SMALL, "prior.target=my_denoiser.build", "prior.parts=together", "trials=1"]
    succeed("recover", *keys, "prior=zero_filled,denoiser", "hydra.sweep.dir=out")
    assert read_trials("out").prior.tolist() == ["zero_filled", "denoiser"]
    assert "prior.parts" in refuse("recover", *keys, "prior=zero_filled,tv")


def test_a_prior_that_only_draws_gets_the_coherences_of_its_differences():
    text = Path("my_prior.py").read_text().replace("coherences", "shaping")
    Path("my_prior.py").write_text(text)
    setup, rng = cell(*SMALL, *OWN), np.random.default_rng(0)
    differences = [setup.prior.sample(rng) - setup.prior.sample(rng) for _ in range(32)]
    spectra = [np.abs(np.fft.fft2(one, norm="ortho")) / np.linalg.norm(one) for one in differences]
    assert setup.coherences.alpha == pytest.approx(np.max(spectra, axis=0))
