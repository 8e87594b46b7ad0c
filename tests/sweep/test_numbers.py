"""The numbers that people publish, against truths computed here: metrics, splits and noise."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cell
from skimage import metrics

import bernoulli_cs as bcs
from bernoulli_cs.data.dataset import Dataset
from bernoulli_cs.designs.coherence_stage import coherences_for
from bernoulli_cs.designs.scenes import Scene
from bernoulli_cs.designs.settings import resolve_budget
from bernoulli_cs.designs.sources import design_source
from bernoulli_cs.priors.registry import DEFAULTS
from bernoulli_cs.sampling.checks import budget_for_acceleration
from bernoulli_cs.sweep.budget_search import evaluate
from bernoulli_cs.sweep.cell import run_cell
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.statistics import summarise
from bernoulli_cs.sweep.trial import TrialRunner

SMALL = ["data.size=[16,16]", "prior.sparsity=20", "prior.dimension=3", "m=150"]
COUNTS = {"train": 8, "val": 4, "test": 4}


def runner(workspace):
    return TrialRunner(workspace, design_source(workspace))


def with_images(images, *overrides):
    return replace(
        cell(*SMALL, "coherence.pairs=16", *overrides), images=Dataset(images, COUNTS, "")
    )


def test_metrics_equal_scikit_images(data):
    record, sample = run_cell(cell(*data, *SMALL, "signal=image", "trials=1"), reuse=False)
    pair, (found,) = (sample.truth, sample.recovery), zip(*record.trials.values(), strict=True)
    found = dict(zip(record.trials, found, strict=True))
    assert found["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(*pair, data_range=1))
    assert found["rel_error"] == pytest.approx(metrics.normalized_root_mse(*pair))
    planes = [metrics.structural_similarity(*two, data_range=1) for two in zip(*pair, strict=True)]
    assert found["ssim"] == pytest.approx(np.mean(planes))


def test_a_summary_by_hand():
    trials = {"trial": [0, 1, 2], "rel_error": [1e-5, 9e-4, 1.1e-3], "psnr": [10, 20, 30]}
    trials |= {"ssim": [0.1, 0.1, 0.4], "rows": [4, 5, 9], "seconds": [1, 2, 3]}
    trials |= {"status": ["ok", "ok", "blank"], "converged": [True, False, True]}
    expected = {"success_rate": 2 / 3, "psnr": 20, "psnr_se": 10 / 3**0.5, "ssim": 0.2}
    expected |= {"ssim_se": 0.1, "rows": 6, "seconds": 6, "unconverged": 1, "blank_trials": 1}
    summary = summarise(CellRecord("", {}, trials))
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def test_a_target_is_judged_by_the_means_over_distinct_images(data):
    workspace = cell(*data, *SMALL, "signal=image", "sampler=deterministic", "trials=8")
    trials = run_cell(workspace, reuse=False)[0].trials
    found = evaluate(
        workspace.replace({"trials": 11}), design_source(workspace)(np.random.default_rng(0))
    )
    expected = np.exp(np.log(trials["rel_error"]).mean()), np.mean(trials["psnr"])
    assert found == pytest.approx(expected)


def test_budgets_never_exceed_what_was_asked():
    assert [budget_for_acceleration(3, n) for n in (9, 10, 11)] == [3, 3, 3]
    assert [resolve_budget(text, 200) for text in ("7", "0.25", "12.5%")] == [7, 50, 25]


@pytest.mark.parametrize(("split", "first"), [(None, 12), ("test", 12), ("val", 8)])
def test_trials_take_each_image_of_their_split_once(split, first, rng):
    images = rng.random((16, 3, 16, 16))
    trials = runner(with_images(images, "signal=image", *[f"split={split}"] * bool(split)))
    drawn = {trials.scene(trial).truth.tobytes() for trial in range(4)}
    assert drawn == {image.tobytes() for image in images[first : first + 4]}


@pytest.mark.parametrize("prior", sorted(DEFAULTS.keys() - {"generative", "decoder"}))
def test_every_estimator_sees_training_images_alone(prior, rng):
    images = rng.random((16, 3, 16, 16))
    held_out, training = images.copy(), images.copy()
    held_out[8:], training[:8] = rng.random((2, 8, 3, 16, 16))
    model = with_images(images, f"prior={prior}").prior
    for name, estimator in model.estimators().items():
        base, same, other = (
            coherences_for(with_images(stack, f"prior={prior}", f"coherence.name={name}")).alpha
            for stack in (images, held_out, training)
        )
        assert np.array_equal(base, same)
        assert np.array_equal(base, other) != (estimator.uses_images or model.uses_images)


@pytest.mark.parametrize("transform", ["dft", "identity"])
def test_the_noise_norm_is_that_of_the_noise(transform, rng):
    trials = runner(cell(*SMALL, "sigma=0.3", f"transform={transform}", "m=400"))
    signal, ratios, noises = rng.random((3, 16, 16)), [], []
    spectrum = np.fft.fft2(signal, norm="ortho") if transform == "dft" else signal
    for trial in range(60):
        design = (
            problem := trials.task(trial, Scene(signal, trials.workspace.unitary)).problem
        ).design
        noises.append(problem.values - np.sqrt(768 / 400) * spectrum.flat[design.indices])
        ratios.append(np.linalg.norm(design.scale * noises[-1]) / problem.noise_norm)
    assert np.mean(np.square(ratios)) == pytest.approx(1, rel=0.06)
    assert np.real(noises).std() == pytest.approx(0.3 * np.linalg.norm(signal) / 20, rel=0.02)


def test_signals_rows_and_noise_have_streams_of_their_own():
    """Under a shared stream, one of them would repeat another's first number."""
    firsts = []

    def spy(rng):
        firsts.append(rng.standard_normal())
        return bcs.design(np.ones((3, 16, 16)), 768)

    keys = ["prior=subspace", "prior.basis=random", "prior.dimension=1", "transform=identity"]
    trials = TrialRunner(cell(*SMALL, *keys, "sigma=1"), spy)
    for trial in range(3):
        scene = trials.scene(trial)
        problem, signal = trials.task(trial, scene).problem, scene.truth
        firsts += [(problem.values[0] - signal.flat[0]) / problem.noise_std]
        firsts += [np.vdot(signal, trials.workspace.prior.model.bases)]
    assert len(set(np.round(firsts, 9))) == 9
