"""The user's own decoder, sampler and prior."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, cell, read_trials, refuse, succeed

import bernoulli_cs as bcs
from bernoulli_cs.cache.experiments import open_signals
from bernoulli_cs.sweep.cell import check_cell, run_cell
from bernoulli_cs.sweep.identity import plan_cell

DECODER = ["prior=decoder", "prior.target=my_decoder.build", "prior.code_size=8"]
SMALL = ["data.size=[16,16]", "coherence.pairs=32", "m=200", "trials=2"]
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


def key(*overrides):
    """The cell's key in a new run."""
    for name in [name for name in sys.modules if name.startswith("my_")]:
        del sys.modules[name]
    return plan_cell(*cell(*SMALL, *overrides)).key


def test_new_weights_recompute_and_nothing_else_does(data):
    parts = ["prior=decoder,smooth", "sampler=systematic"]
    sweep = ["-m", "-cd", "conf", *data, *SMALL, *DECODER, *parts]

    def reused():
        return succeed("recover", "wandb.mode=disabled", *sweep[3:], *sweep[:3]).count("Reusing 2")

    assert [reused(), reused()] == [0, 2]
    state = sys.modules["my_decoder"].build().state_dict()
    torch.save(state, "my_decoder.pt")
    assert [reused(), reused()] == [1, 2]
    state["1.running_mean"] += 0.1
    torch.save(state, "my_decoder.pt")
    assert reused() == 1


@pytest.mark.parametrize("name", ["my_decoder", "my_prior", "my_sampler"])
def test_changed_code_changes_the_key_even_in_a_helper(name):
    overrides, file = DECODER if name == "my_decoder" else OWN, Path(f"{name}.py")
    keys = [key(*overrides), key(*overrides)]
    file.write_text(file.read_text() + "\ndef unused():\n    from my_helper import GAIN\n")
    for gain in (1, 2):
        Path("my_helper.py").write_text(f"GAIN = {gain}\n")
        keys.append(key(*overrides))
    assert keys[0] == keys[1] and len(set(keys)) == 3


def test_settings_outside_the_weights_change_the_key():
    write_network(built="(net := Net(), setattr(net, 'gain', float(open('gain').read())))[0]")
    keys = set()
    for gain in "12":
        Path("gain").write_text(gain)
        keys.add(key(*DECODER))
    assert len(keys | {key(*OWN), key(*OWN, "prior.decay=8"), key(*OWN, "+sampler.a=1")}) == 5


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("built", [None, "Net().double()", "Net().bfloat16()"])
def test_any_decoder_is_recovered(built, solver):
    if built:
        write_network(built=built)
    record, _ = run_cell(*cell(*SMALL, *DECODER, f"solver={solver}"), reuse=False)
    assert max(record.trials["rel_error"]) < 1e-3


def test_a_decoder_gives_a_mask_and_a_reconstruction(rng):
    succeed("mask", *DECODER, "m=60", "coherence.pairs=32", "hydra.run.dir=mask")
    image = open_signals(*cell(*SMALL, *DECODER)).prior.sample(rng)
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
        check_cell(*cell(*SMALL, *DECODER, override))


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


HIDDEN_WEIGHTS = """import numpy as np, torch
import bernoulli_cs as bcs
def gain():
    return float(open("weights/gain").read())
class Lambda(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function
    def forward(self, z):
        return self.function(z)
def decoder():
    matrix = gain() * torch.ones(8, 768)
    return Lambda(lambda z: (z @ matrix.to(z)).tanh().view(-1, 3, 16, 16))
def denoiser():
    weight = gain()
    return lambda image, sigma: image / weight
class InFolder(bcs.Prior):
    def solve(self, problem):
        return gain() * problem.zero_filled()
def sampler(weights, rng):
    return np.argsort(-np.roll(weights.ravel(), int(gain())))[: round(weights.sum())]
"""


@pytest.mark.parametrize(
    "part",
    [
        ["prior=decoder", "prior.target=my_hidden.decoder", "prior.code_size=8"],
        ["prior=denoiser", "prior.target=my_hidden.denoiser"],
        ["+prior._target_=my_hidden.InFolder", "sampler=lowpass"],
        ["+sampler._target_=my_hidden.sampler"],
    ],
)
def test_a_part_is_keyed_by_what_it_computes_wherever_its_weights_hide(part):
    Path("my_hidden.py").write_text(HIDDEN_WEIGHTS)
    Path("weights").mkdir()
    keys = []
    for gain in "121":
        Path("weights/gain").write_text(gain)
        keys.append(key(*part))
    assert keys[0] == keys[2] != keys[1]


def test_a_sampler_is_held_to_m_and_may_return_a_mask_of_integers():
    alpha = np.ones((1, 16, 16))
    with pytest.raises(bcs.InputError, match="took 256 rows, but the budget is 100"):
        bcs.design(alpha, 100, lambda weights, rng: np.arange(256))
    design = bcs.design(alpha, 100, lambda weights, rng: np.where(np.arange(256) >= 156, 1, 0))
    assert design.indices.tolist() == list(range(156, 256))


def test_a_file_that_the_code_writes_is_no_input_and_a_field_of_a_later_name_keeps_its_default():
    text = (
        Path("my_prior.py")
        .read_text()
        .replace("decay: float", "model: str = 'mine'\n    decay: float")
    )
    Path("my_prior.py").write_text(
        text.replace("return image", "np.save('seen.npy', image); return image")
    )
    before = key(*OWN)
    record, _ = run_cell(*cell(*SMALL, *OWN), reuse=False)
    assert Path("seen.npy").exists() and key(*OWN) == before
    assert record.settings["prior.model"] == "mine"
