import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import centered_fft, make_images, measure, read_trials, refuse, succeed

import bernoulli_cs as bcs
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.generative.model import Generator
from bernoulli_cs.priors.sparse.model import SparseModel
from bernoulli_cs.support.bisection import least_that_meets

IMAGES = np.moveaxis(make_images(20), -1, 1) / 255
SPARSE = SparseModel(Wavelet((3, 16, 16), "haar", 3), 20).project(IMAGES[0])
FILES = ["design.path=mask/design.npz", "kspace.path=k.npy", "hydra.run.dir=out"]


@pytest.fixture
def mask(data):
    output = succeed("mask", *data, "acceleration=4", "hydra.run.dir=mask")
    assert "192 of 768" in output and "4.00×" in output
    return np.load("mask/mask_centered.npy")


@pytest.mark.draws
def test_the_files_of_a_mask_agree(mask):
    stored, design = np.load("mask/design.npz"), bcs.load_design("mask/design.npz")
    assert (np.flatnonzero(np.fft.ifftshift(mask, (-2, -1))) == design.indices).all()
    assert stored["weights"].sum() == pytest.approx(192)
    assert (stored["weights"].flat[design.indices] == design.probability).all()
    settings = json.loads(str(stored["provenance"]))["settings"]
    assert (settings["sampler"], settings["coherence"], settings["fold_conjugates"]) == (
        "pivotal",
        "levels",
        True,
    )
    assert Path("mask/mask_centered.png").exists() and Path("mask/figures/design.png").exists()


@pytest.mark.parametrize(
    "rows",
    [
        "design.path=mask/design.npz",
        "mask.path=mask/mask_centered.npy",
        "mask.path=mask/mask_centered.png",
    ],
)
def test_sigpy_measurements_come_back_as_the_image(mask, rows):
    import sigpy

    np.save("k.npy", mask * sigpy.fft(SPARSE, axes=(-2, -1)))
    succeed("reconstruct", rows, *FILES[1:], "convention=centered")
    assert np.abs(np.load("out/image.npy") - SPARSE).max() < 1e-5


def test_deepinvs_mri_operator_gives_our_measurements(mask):
    from deepinv.physics import MRI

    design = bcs.load_design("mask/design.npz")
    planes = torch.tensor(np.stack([SPARSE, 0 * SPARSE], axis=1), dtype=torch.float32)
    parts = MRI(mask=torch.tensor(mask[:, None], dtype=torch.float32)).A(planes).numpy()
    kspace = parts[:, 0] + 1j * parts[:, 1]
    # deepinv shifts the image by half its size, which flips the sign of every other frequency.
    theirs = (np.fft.ifftshift(kspace, (-2, -1)) * (-1) ** np.indices((16, 16)).sum(0)).flat[
        design.indices
    ]
    assert design.gain * theirs == pytest.approx(
        measure(Fourier((3, 16, 16)), design, SPARSE), abs=1e-5
    )
    assert np.abs(bcs.reconstruct(design, kspace, convention="centered") - SPARSE).max() < 1e-4


@pytest.mark.parametrize("as_vector", [False, True])
@pytest.mark.parametrize(
    ("convention", "norm"),
    [("centered", "ortho"), ("fftshift", "backward"), ("unshifted", "forward")],
)
def test_every_convention_in_python(convention, norm, as_vector):
    design = bcs.make_mask(IMAGES, acceleration=4)
    mask, kspace = design.mask(convention != "unshifted"), np.fft.fft2(SPARSE, norm=norm)
    kspace = {"centered": centered_fft(SPARSE), "fftshift": np.fft.fftshift(kspace, (-2, -1))}.get(
        convention, kspace
    )
    for rows in (design, mask):
        image = bcs.reconstruct(
            rows, kspace[mask] if as_vector else kspace * mask, convention=convention, norm=norm
        )
        assert np.abs(image - SPARSE).max() < 1e-9


@pytest.mark.parametrize(("lines", "most"), [(None, 130), ("vertical", 144)])
def test_an_acceleration_under_2_works_as_far_as_there_are_distinct_rows(lines, most):
    assert bcs.make_mask(IMAGES[:, 0], acceleration=256 / (most + 0.5), lines=lines).m == most
    with pytest.raises(bcs.InputError, match="folding makes 2× complete"):
        bcs.make_mask(IMAGES[:, 0], acceleration=1.5, lines=lines)


def test_grey_images_and_a_noise_level(rng):
    design = bcs.make_mask(IMAGES[:, 0], m=120)
    noisy = (
        centered_fft(SPARSE[0]) + 0.02 * rng.standard_normal((16, 32)).view(complex)
    ) * design.mask(True)
    errors = [
        np.linalg.norm(
            bcs.reconstruct(design, noisy, convention="centered", noise_std=s, levels=3) - SPARSE[0]
        )
        for s in (0, 0.02)
    ]
    assert errors[1] < 0.8 * errors[0]


def test_a_checkpoint_gives_a_mask_and_a_reconstruction(checkpoint, rng):
    prior = ["prior=generative", f"prior.checkpoint={checkpoint}"]
    succeed("mask", *prior, "m=40", "coherence.pairs=64", "hydra.run.dir=mask")
    image = Generator.load(checkpoint, torch.device("cpu")).sample(rng)
    np.save("k.npy", centered_fft(image) * np.load("mask/mask_centered.npy"))
    succeed("reconstruct", *FILES, *prior, "convention=centered")
    assert np.abs(np.load("out/image.npy") - image).max() < 1e-4
    assert "prior=generative" in refuse("reconstruct", *FILES, prior[1], "convention=centered")


def test_odd_sizes_in_the_centered_convention(rng):
    from bernoulli_cs.kspace.forms import KspaceFormat, problem_from_kspace

    image, design = rng.random((1, 5, 7)), bcs.design(rng.random((1, 5, 7)), 12, "with_replacement")
    problem = problem_from_kspace(design, centered_fft(image), KspaceFormat("centered"))
    assert problem.values == pytest.approx(measure(Fourier((1, 5, 7)), design, image))


def test_a_coherence_file_gives_a_line_mask_with_forced_rows(rng):
    np.save("alpha.npy", rng.random((16, 24)))
    np.save("keep.npy", np.tile(np.arange(24) == 3, (16, 1)))
    succeed(
        "mask",
        "coherence=file",
        "coherence.path=alpha.npy",
        "data=noise",
        "m=100",
        "lines=vertical",
        "include=keep.npy",
        "hydra.run.dir=mask",
    )
    mask = np.load("mask/mask_centered.npy")[0]
    assert mask.sum() == 96 and (mask == mask[0]).all() and mask[0, 3]


def test_a_target_gives_the_least_budget_that_meets_it(data):
    output = succeed("mask", *data, "target.psnr=26", "trials=4", "hydra.run.dir=mask")
    tried = {
        int(m): float(psnr) for m, psnr in re.findall(r"m = (\d+): .* PSNR (\S+) dB\n", output)
    }
    chosen = bcs.load_design("mask/design.npz").m
    below = max(m for m in tried if m < chosen)
    assert tried[below] <= 26 <= tried[chosen] and chosen <= max(1.02 * below, below + 1)
    assert "by the default reconstruction" in output
    assert "misses the target" in refuse("mask", *data, "target.error=1e-3", "sigma=1", "trials=2")
    assert "exactly one" in refuse("mask", *data, "m=10", "acceleration=2")


def test_bad_kspace_and_masks_get_clear_errors(mask):
    good = mask * centered_fft(SPARSE)
    for kspace, cause in [
        (good[:, :8], "shape"),
        (good[mask][1:], "192 measured values"),
        (np.where(mask, good, np.nan), "NaN"),
        (np.abs(good), "complex"),
        (np.fft.ifftshift(good, (-2, -1)), "not with this mask"),
    ]:
        np.save("k.npy", kspace)
        assert cause in refuse("reconstruct", *FILES, "convention=centered")
    np.save("k.npy", good)
    np.save("soft.npy", 0.5 * mask)
    assert "State the FFT convention" in refuse(
        "reconstruct", "mask.path=mask/mask_centered.npy", *FILES[1:]
    )
    assert "contradicts" in refuse(
        "reconstruct", "mask.path=mask/mask_centered.npy", *FILES[1:], "convention=unshifted"
    )
    assert "other than 0 and 1" in refuse(
        "reconstruct", "mask.path=soft.npy", *FILES[1:], "convention=centered"
    )
    with pytest.warns(UserWarning, match="not come from a real image"):
        bcs.reconstruct(np.ones((16, 16)), 1j * centered_fft(SPARSE), convention="centered")


def test_a_users_mask_and_the_peers_enter_a_sweep(mask, data):
    samplers = (
        "sampler=mask,pivotal,lowpass,poisson_disc,random_lines,gaussian_lines,equispaced_lines"
    )
    overrides = [
        "-m",
        *data,
        samplers,
        "m=288",
        "trials=1",
        "mask.path=mask/mask_centered.npy",
        "hydra.sweep.dir=out",
    ]
    assert "State the FFT convention" in refuse("recover", *overrides)
    succeed("recover", *overrides, "convention=centered")
    rows = read_trials("out").set_index("sampler").rows
    assert rows[:3].tolist() == [192, 288, 288] and rows[3:].between(200, 400).all()


def test_poisson_disc_ends_even_where_its_target_cannot_be_met():
    from bernoulli_cs.masks.peers import peer_mask

    assert all(peer_mask("poisson_disc", (1, 16, 16), m, 0.5, 0).any() for m in range(10, 250, 7))


@pytest.mark.parametrize("least", [1, 13, 500, 1000])
def test_bisection_ends_within_its_resolution_of_the_least_budget(least):
    assert least_that_meets(lambda m: m >= least, 0, 1000, 1.0) == least
    assert least <= least_that_meets(lambda m: m >= least, 0, 1000, 1.1) <= 1.1 * least


@pytest.mark.draws
def test_the_masks_study(data):
    study = [
        "study.sparsities=[20]",
        "study.accelerations=[4]",
        "study.sigmas=[0]",
        "study.calibrations=[0.6]",
    ]
    succeed(
        "recover",
        "+experiment=masks",
        *data,
        *study,
        "study.tuning_trials=1",
        "study.grid_ratio=1.5",
        "calibration=1",
        "trials=2",
        "hydra.run.dir=out",
    )
    least = pd.read_csv("out/summary.csv").set_index("mask").m
    assert least["ours"] < least["paper"] and least["ours"] < least["ours_unfolded"]
    assert least[["paper_folded", "poisson_disc_folded", "lowpass_folded"]].notna().all()
