"""Every setting, by enumeration: it changes the cell's key, or it is listed as harmless."""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
import torch
from helpers import ROOT, cell, composed, make_images
from omegaconf import OmegaConf

from bernoulli_cs.cli.app import to_plain
from bernoulli_cs.reporting.curves import arrange
from bernoulli_cs.reporting.settings import ReportSettings
from bernoulli_cs.support.cache import Cache
from bernoulli_cs.sweep.cell import plan_cell, run_cell
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.setup import Setup
from bernoulli_cs.sweep.statistics import summary_table

BASE = ["data=folder", "data.root=a", "data.size=[8,8]", "m=48", "prior.sparsity=5"]
BASE += ["prior.dimension=4", "coherence.pairs=8", "trials=2"]
VAE = ["prior=generative", "prior.checkpoint=a.ckpt"]
DECODER = ["prior=decoder", "prior.target=my_net.a", "prior.code_size=2"]
FILE = ["coherence=file", "coherence.path=a.npy"]
MASK = ["sampler=mask", "mask.path=a.npy", "convention=centered"]
LEVELS = ["coherence=levels"]
SUBSPACE = ["prior=subspace", "prior.dimension=2"]
LEARNED = ["coherence=residual", "coherence.stages=2", "prior=gaussian", "sampler=auto"]

# key: (a new value, the settings under which it matters, whether coherences depend on it)
MATTERS = {
    "data.name": ("photos", ["data.root=null"], False),
    "data.root": ("b", LEVELS, True),
    "data.size": ("[8,16]", [], True),
    "data.channels": (1, [], True),
    "prior.name": ("subspace", [], True),
    "prior.sparsity": (6, LEVELS, True),
    "prior.wavelet": ("db2", [], True),
    "prior.levels": (2, [], True),
    "prior.refit": ("if_exact", [], False),
    "prior.support": ("random", [], False),
    "data.bits": (11, ["data.root=dark.npy", "data.bits=10", *LEVELS], True),
    "prior.checkpoint": ("b.ckpt", VAE, True),
    "prior.model": ("my_net.b", [*VAE, "prior.model=my_net.a"], True),
    "device": ("cuda:1", [], False),
    "prior.target": ("my_net.b", DECODER, True),
    "prior.code_size": (3, DECODER, True),
    "prior.basis": ("random", SUBSPACE, True),
    "prior.dimension": (3, SUBSPACE, True),
    "prior.subspaces": (2, [*SUBSPACE, "prior.basis=random"], True),
    "coherence.name": ("dataset", [], True),
    "coherence.pairs": (9, VAE, True),
    "coherence.jacobians": (3, [*VAE, "coherence=jacobian"], True),
    "coherence.deviations": (1, [*VAE, "coherence=jacobian", "coherence.jacobians=2"], True),
    "coherence.seed": (1, ["coherence=dataset"], True),
    "coherence.images": (2, LEVELS, True),
    "coherence.floor": (0.5, LEVELS, True),
    "coherence.power": (2, ["coherence=spectrum"], True),
    "coherence.stages": (3, LEARNED, False),
    "solver.strength": (2, ["prior=patch"], False),
    "error": (True, [], False),
    "data.coil_axis": (0, ["data=scans", "data.root=c.npy", "data.coil_axis=1"], False),
    "coils": (True, ["coherence=spectrum", "calibration=0"], True),
    "calibration": (2, [], False),
    "noise_is_known": (False, [], False),
    "mask.fold": (True, ["sampler=poisson_disc"], False),
    "data.variable": ("b", ["data=scans", "data.root=s.npz", "data.variable=a"], False),
    "coherence.path": ("b.npy", FILE, True),
    "transform.name": ("identity", [], True),
    "transform.path": ("b_f.npy", ["transform=matrix", "transform.path=a_f.npy"], True),
    "lines": ("vertical", [], True),
    "shared_channels": (True, [], True),
    "solver.name": ("reference", [], False),
    "solver.max_iterations": (7, [], False),
    "solver.tolerance": (0.1, [], False),
    "solver.restarts": (2, VAE, False),
    "m": (40, [], False),
    "sigma": (0.1, [], False),
    "seed": (1, [], False),
    "signal": ("image", [], False),
    "split": ("val", [], False),
    "fold_conjugates": (True, [], False),
    "include": ("[1]", [], False),
    "exclude": ("b.npy", ["exclude=a.npy", "convention=centered"], False),
    "mask.path": ("b.npy", MASK, False),
    "mask.calibration": (0.2, ["sampler=poisson_disc"], False),
    "convention": ("unshifted", MASK, False),
    "sampler.name": ("pivotal", [], False),
    "preconditioner.name": ("none", [], False),
}
HARMLESS = {"trials": 7, "solver.batch_size": 3, "reuse": False, "threads": 1}
HARMLESS |= {"data.download": True, "paths.cache": "elsewhere", "study": "null"}
NET = """import torch
class Net(torch.nn.Module):
    def forward(self, z):
        return (self.gain * z.sum(1, True) * torch.arange(192.0)).sin().view(-1, 3, 8, 8)
class a(Net):
    gain = 0.01
class b(Net):
    gain = 0.02
"""


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("originals")):
        write_files()
        return Path.cwd()


@pytest.fixture(autouse=True)
def files(originals):
    shutil.copytree(originals, ".", dirs_exist_ok=True)


def write_files():
    released = ROOT / "tests/releases/347735c/vae/best.ckpt"
    for number, name in enumerate("ab"):
        Path(name).mkdir()
        np.save(f"{name}/images.npy", make_images(21, 8)[number:])
        np.save(f"{name}.npy", np.broadcast_to(np.eye(8, k=number), (3, 8, 8)))
        np.save(f"{name}_f.npy", np.roll(np.eye(192), number, 0))
        torch.save(torch.load(released, weights_only=True) | {"epoch": number}, f"{name}.ckpt")
    np.save("dark.npy", 4 * make_images(9, 8).astype(np.uint16))
    np.savez("s.npz", a=np.ones((3, 8, 8)), b=np.eye(8))
    np.save("c.npy", np.random.default_rng(0).random((3, 4, 8, 8)))
    Path("my_net.py").write_text(NET)


def identity(*overrides):
    setup = cell(*BASE, *overrides)
    return plan_cell(setup).key, None if setup.designer.reconstructs else setup.coherence_facts


def test_every_setting_is_accounted_for():
    def leaves(node, prefix=""):
        for key, value in node.items():
            yield from leaves(value, f"{key}.") if isinstance(value, dict) else [prefix + key]

    config = OmegaConf.create(to_plain(composed()))
    keys = {key for key in leaves(to_plain(config)) if not key.startswith(("wandb.", "report."))}
    keys = {key for key in keys if not key.endswith("._target_")}  # it goes with the name
    assert keys == MATTERS.keys() | HARMLESS.keys()


@pytest.mark.parametrize("key", MATTERS)
def test_a_setting_that_matters_changes_the_keys(key):
    value, context, shapes_coherences = MATTERS[key]
    before = identity(*(context if key != "data.name" else []))
    after = identity(*context, f"{key}={value}")
    assert before[0] != after[0]
    assert (before[1] != after[1]) == shapes_coherences


def test_harmless_settings_change_nothing():
    assert identity(*(f"{key}={value}" for key, value in HARMLESS.items())) == identity()
    assert identity("device=cuda:0") == identity("device=cuda:1")


@pytest.mark.parametrize(
    "key", ["prior.checkpoint", "coherence.path", "transform.path", "mask.path"]
)
def test_a_file_counts_by_its_contents(key):
    other, context, _ = MATTERS[key]
    before = identity(*context)[0]
    shutil.copy(other, "a" + other[1:])
    assert identity(*context)[0] != before


def test_options_of_both_solvers_key_a_generative_cell():
    options = ["solver.max_iterations=3", "solver.tolerance=0.1", "solver.restarts=2", "seed=0"]
    assert len({identity(*VAE, option)[0] for option in options}) == 4


NOT_RUN = ("device", "data.name", "mask.fold", "mask.calibration", "coils")  # here, at 8 × 8
CHANGES = [(key, *MATTERS[key][:2]) for key in MATTERS if key not in NOT_RUN]
CHANGES += [
    (key, value, LEARNED) for key, value in (("sigma", 2), ("seed", 3), ("signal", "image"))
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("key", "value", "context"), CHANGES)
def test_a_result_with_the_cache_equals_one_without(key, value, context):
    """The first run fills the disk and the memory, as a sweep's earlier cell would."""
    shared = [*BASE, "seed=4", "m=60", "sigma=0.03", *context]
    shared += ["prior=zero_filled", "split=train"] if "data=scans" in context else []
    shared += ["m=20"] if "coherence=file" in context else []
    run_cell(earlier := cell(*shared), reuse=True)
    changed = cell(*shared, f"{key}={value}").given
    setups = Setup(changed, earlier.cache), Setup(changed, Cache(Path(mkdtemp(dir="."))))
    cached, fresh = (run_cell(setup, reuse=True) for setup in setups)
    for (record, sample), setup in zip((cached, fresh), setups, strict=True):
        record.trials.update(seconds=None, mask=sample.mask)
        if setup.designer.reconstructs:  # the mask itself may be the default both times
            record.trials["curve"] = setup.designer.nested(setup).curve
    np.testing.assert_equal(cached[0].trials, fresh[0].trials)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("key", [key for key in MATTERS if key not in NOT_RUN])
def test_cells_that_differ_in_any_key_get_a_column_and_are_never_one_curve(key):
    value, context, _ = MATTERS[key]
    trials = dict.fromkeys(["trial", "rel_error", "psnr", "ssim", "rows", "seconds"], [1])
    trials |= {"status": ["ok"], "converged": [True]}
    planned = [plan_cell(cell(*BASE, *context, *more)) for more in ([], [f"{key}={value}"])]
    records = [CellRecord(one.key, one.settings, trials) for one in planned]
    summary = summary_table(records)
    assert not summary.drop(columns="cell").astype(str).duplicated().any()
    panels = arrange(records, summary, "m", ReportSettings())
    assert sum(len(panel.curves) for panel in panels) == (1 if key == "m" else 2)
