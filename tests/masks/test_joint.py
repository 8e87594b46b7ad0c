"""Rows chosen together."""

import shutil
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cell, dft_matrix, read_trials, refuse, spy_on_trials, succeed

import bernoulli_cs as bcs
from bernoulli_cs.masks import joint
from bernoulli_cs.masks.greedy import Units, greedy_order
from bernoulli_cs.masks.modes import modes_of
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.sampling.layout import mirror

SHAPE = (3, 6, 4)
KEYS = ["data=noise", "data.size=[6,4]", "prior=subspace", "prior.basis=random", "sampler=joint"]
KEYS += ["prior.dimension=8", "sampler.samples=60", "trials=3"]


def error_left(covariance, rows, noise):
    """The trace of a Gaussian's covariance, given measurements by the real matrix ``rows``."""
    seen = rows @ covariance
    return np.trace(
        covariance - seen.T @ np.linalg.solve(seen @ rows.T + noise * np.eye(len(rows)), seen)
    )


@pytest.mark.parametrize("lines", [None, "vertical"])
@pytest.mark.parametrize("sigma", [0, 0.3])
def test_each_step_on_a_subspace_is_the_one_that_brute_force_takes(sigma, lines):
    setup = cell(*KEYS, f"sigma={sigma}", "m=100%", f"lines={lines or 'null'}", "include=[5]")
    order = setup.designer._first_rows(setup)[1].rows.reshape(-1, 6 if lines else 1)
    samples = setup.prior.draw_signals(np.random.default_rng(0), 60).reshape(60, -1)
    covariance, matrix = np.cov(samples[:50].T, bias=True), dft_matrix(SHAPE)
    noise = sigma**2 * np.square(samples).mean() + joint.LEAST_NOISE * covariance.diagonal().mean()

    def left(units):
        rows = matrix[np.ravel(units)]
        return error_left(covariance, np.vstack([rows.real, rows.imag]), noise)

    distinct = 9 if lines else 42  # the others are conjugates
    assert 5 in order[0] and sorted(order.ravel()) == list(range(72))
    for step in range(1, 9 if sigma else min(distinct, 14)):
        rivals = [left([*order[:step], unit]) for unit in order[step:distinct]]
        assert rivals[0] == pytest.approx(min(rivals), rel=1e-4)


def test_with_noise_conjugates_halve_the_squared_error_once_the_unknowns_are_determined(data):
    """These images are smooth, so their strongest 100 rows hold nearly all that can be seen."""
    keys = [*data, "prior=subspace", "prior.dimension=8", "sampler=joint", "sampler.samples=60"]
    basis = cell(*keys).prior.model.bases[0].reshape(8, -1).T
    spectra = dft_matrix((3, 16, 16)) @ basis

    def noise_gain(sigma):
        design = cell(*keys, "m=200", f"sigma={sigma}").experiment().pose(0)[1].design
        rows = spectra[design.indices]
        return np.trace(np.linalg.inv((rows.conj().T @ rows).real))

    assert noise_gain(0.05) == pytest.approx(8, rel=0.05)  # as if every row were measured
    assert noise_gain(0) > 14


def test_what_the_modes_miss_counts_for_its_own_row():
    units = Units(np.array([[[1.0]], [[0.0]]]), np.array([[1.0], [3.0]]), np.array([[0.0], [9.0]]))
    assert list(islice(greedy_order(units, np.ones(1), np.eye(1)), 2)) == [1, 0]
    noise = np.random.default_rng(0).standard_normal((24, 400)).astype("f")
    modes = modes_of(noise, Fourier((1, 20, 20)))
    assert len(modes.variances) == 19 and modes.missed.mean() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("transform", "m"), [("dft", 4), ("dct", 8), ("identity", 8)])
def test_the_fewest_possible_rows_are_exact_and_one_order_serves_every_m(transform, m, monkeypatch):
    posed = spy_on_trials(monkeypatch)
    keys = ["-m", *KEYS, f"transform={transform}", f"m={m},30,100%", "hydra.sweep.dir=out"]
    assert succeed("recover", *keys).count("Choosing rows together") == 1
    assert read_trials("out").rel_error.max() < 1e-9
    few, more, every = ({*problem.design.indices} for *_, problem in posed[::3])
    assert few < more < every and len(every) == 72


def test_it_follows_the_noise_and_keeps_to_what_is_forced():
    def rows(*keys):
        return cell(*KEYS, "m=12", *keys).experiment().pose(0)[1].design.mask()

    assert (rows() != rows("sigma=3")).any() and (rows() == rows("seed=5", "split=val")).all()
    first = np.flatnonzero(rows())[0]
    mask = rows(f"exclude=[{first}]", "include=[23]", "shared_channels=true")
    assert mask.sum() == 12 and (mask == mask[0]).all() and mask.flat[23] and not mask.flat[first]
    half = rows("m=42")
    assert (half | mirror(half)).all()


def test_the_command_and_python_give_one_mask_and_other_priors_are_refused():
    succeed("mask", *KEYS, "sampler.samples=1200", "m=9", "transform=dct", "hydra.run.dir=out")
    prior = {"name": "subspace", "basis": "random", "dimension": 8}
    design = bcs.make_mask(np.ones((1, *SHAPE)), 9, prior=prior, sampler="joint", transform="dct")
    assert np.array_equal(np.load("out/mask_unshifted.npy"), design.mask())
    assert "prior=sparse cannot draw" in refuse("recover", *KEYS, "prior=sparse", "m=9")
    with pytest.raises(bcs.InputError, match="cannot draw"):
        bcs.make_mask(np.ones((1, 8, 8)), 9, prior="tv", sampler="joint")


def test_the_diffusion_example_draws_and_recovers_with_a_network_from_a_folder():
    diffusers = pytest.importorskip("diffusers")
    blocks = {"down_block_types": ["DownBlock2D"], "up_block_types": ["UpBlock2D"]}
    sizes = {"block_out_channels": [4], "layers_per_block": 1, "norm_num_groups": 2}
    network = diffusers.UNet2DModel(8, add_attention=False, **blocks, **sizes)
    diffusers.DDPMPipeline(network, diffusers.DDPMScheduler()).save_pretrained("tiny")
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    keys = ["prior=diffusion", "prior.network=tiny", "prior.sampling_steps=2", "data.size=[8,8]"]
    keys += ["prior.solving_steps=2", "sampler=bernoulli,joint", "sampler.samples=12", "m=60"]
    succeed(
        "recover",
        "-m",
        *keys,
        "coherence.pairs=4",
        "trials=1",
        "hydra.sweep.dir=out",
        "-cd",
        "conf",
    )
    assert read_trials("out").residual.max() < 1e-6 and len(read_trials("out")) == 2
    assert "bernoulli_cs." not in Path("diffusion.py").read_text()
