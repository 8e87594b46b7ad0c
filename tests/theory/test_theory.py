import numpy as np
import pytest
from helpers import dft_matrix, measure, preconditioned_matrix, problem_of, subspace_prior
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import unitary_group

import bernoulli_cs as bcs
from bernoulli_cs import theory
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.studies.toy import toy_basis


def test_gamma_and_eta_by_hand():
    alpha, weights = [9.0, 1.0, 1.5], [1.0, 0.2, 0.8]
    assert theory.gamma(alpha, weights) == pytest.approx(2 * np.sqrt(2))
    assert theory.eta(alpha, weights) == pytest.approx(np.sqrt(10))
    assert theory.eta([1, 1], [1, 0]) == np.inf


@given(st.lists(st.floats(0, 2), min_size=1, max_size=20))
def test_unit_truncation(vector):
    truncated = theory.unit_truncation(vector)
    assert np.linalg.norm(truncated) == pytest.approx(min(1, np.linalg.norm(vector)))
    assert (truncated <= np.array(vector) + 1e-7).all()
    assert not truncated[np.cumsum(np.square([0, *vector[:-1]])) > 1].any()


@given(
    st.integers(0, 10**6), st.integers(1, 39), st.sampled_from(["bernoulli", "with_replacement"])
)
def test_noise_factor_and_its_deterministic_bounds(seed, m, sampler):
    alpha = np.minimum(np.random.default_rng(seed).lognormal(-1.5, 1, 40), 1)
    design = bcs.design(alpha, m, sampler, seed=seed)
    order = np.argsort(-design.scale, kind="stable")
    weighted = (preconditioned_matrix(design, np.eye(40)) @ alpha)[order]
    used = np.diff(np.minimum(np.cumsum([0, *weighted**2]), 1))
    factor, bounds = theory.noise_factor(alpha, design), theory.noise_factor_bounds(alpha, design)
    assert factor == pytest.approx(np.sqrt(used @ design.scale[order] ** 2))
    assert factor <= min(bounds) * (1 + 1e-9)
    assert bounds.truncated <= bounds.full * (1 + 1e-9)


def test_the_papers_max_sd_exceeds_max_d():
    design = bcs.design(np.ones(16), 4)
    assert (design.gain * design.scale).max() == pytest.approx(2 * design.scale.max())


@pytest.mark.parametrize("t", [0.1, 0.5, 0.9])
def test_tail_bound(t, rng):
    alpha = np.minimum(rng.lognormal(-3, 1.5, 300), 1)
    designs = (bcs.design(alpha, 40, "bernoulli_independent", seed=rng) for _ in range(400))
    factors = np.array([theory.noise_factor(alpha, design) for design in designs])
    bound, factor = theory.noise_factor_tail_bound(alpha, 40, t), bcs.complexity_factor(alpha, 40)
    assert bound**2 == pytest.approx(
        min(factor**2 / t + 40 / 300, factor**2 / 300 / alpha.min() ** 2)
    )
    assert np.mean(factors > bound) <= t
    assert factors.max() > bound / 10


@pytest.mark.parametrize("count", [1, 3])
def test_error_bounds_hold_on_subspaces(count, rng):
    shape, m, sigma = (1, 16, 16), 150, 0.1
    prior = subspace_prior(unitary := Fourier(shape), 3, count)
    alpha = prior.model.coherences(unitary, Grouping()).alpha
    size, ratios = prior.model.difference_set_size, []
    for _ in range(100):
        design, signal = bcs.design(alpha, m, "bernoulli_independent", seed=rng), prior.sample(rng)
        noise = sigma / np.sqrt(m) * rng.standard_normal(2 * design.indices.size).view(complex)
        image = prior.solve(problem_of(unitary, design, measure(unitary, design, signal) + noise))
        bounds = [
            theory.error_bound(alpha, design, sigma, *size),
            theory.optimized_error_bound(alpha, m, sigma, *size),
        ]
        ratios.append(np.linalg.norm(image - signal) / bounds)
    assert np.max(ratios) < 1
    assert np.mean(ratios, axis=0)[0] > 0.01


def test_error_bound_formulas():
    alpha, design = np.full(16, 0.5), bcs.design(np.ones(16), 4)  # d = 1 and L = 2
    terms = {"mismatch": 1, "measured_mismatch": 10, "optimization_error": 4}
    width = 3 + np.sqrt(np.log(7))
    general = 9 * 0.2 / 2 * (width + np.sqrt(np.log(40))) + 64
    optimized = 9 * 0.2 / 2 * (width + np.sqrt(np.log(200))) + 64
    assert theory.error_bound(alpha, design, 0.2, 9, 7, 0.1, **terms) == pytest.approx(general)
    assert theory.optimized_error_bound(alpha, 4, 0.2, 9, 7, 0.1, **terms) == pytest.approx(
        optimized
    )
    assert theory.log_factor(9, 7, 0.1, constant=2) == pytest.approx(2 * np.log(63 * 200))


@pytest.mark.parametrize("kind", ["dft", "identity", "matrix"])
def test_subspace_coherences_and_rip_against_a_search_of_the_circle(kind, rng):
    shape = (1, 4, 5)
    matrix = {
        "dft": dft_matrix(shape),
        "identity": np.eye(20),
        "matrix": unitary_group.rvs(20, random_state=0),
    }[kind]
    transform = matrix if kind == "matrix" else kind
    spans, angles = rng.standard_normal((3, 2, *shape)), np.linspace(0, np.pi, 4000)
    circle = np.stack([np.cos(angles), np.sin(angles)])
    units = np.hstack([np.linalg.qr(span.reshape(2, -1).T)[0] @ circle for span in spans])
    alpha = bcs.subspace_coherences(spans, transform)
    assert alpha.ravel() == pytest.approx(np.abs(matrix @ units).max(axis=1), rel=1e-5)
    for m in (1, 9):
        design = bcs.design(alpha, m, "with_replacement")
        norms = np.linalg.norm(preconditioned_matrix(design, matrix) @ units, axis=0)
        assert bcs.rip_deviation(design, spans, transform) == pytest.approx(
            np.abs(norms - 1).max(), abs=1e-3
        )


def test_toy_basis_has_the_papers_coherences():
    basis = toy_basis(101, 8)
    assert basis @ basis.T == pytest.approx(np.eye(8))
    assert bcs.subspace_coherences([basis], "identity") == pytest.approx(
        [1] + [np.sqrt(7 / 100)] * 100
    )
