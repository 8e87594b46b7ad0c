import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bernoulli_cs as bcs
from bernoulli_cs import theory
from bernoulli_cs.sampling.pool import Pool

values = st.floats(1e-3, 1e3) | st.sampled_from([0.5, 1.0, 2.0])


@st.composite
def problems(draw):
    alpha = np.array(draw(st.lists(values, min_size=2, max_size=30)))
    return alpha, draw(st.integers(1, alpha.size - 1))


def by_bisection(alpha, m):
    low, high = 1e-12, 1e12
    for _ in range(200):
        factor = np.sqrt(low * high)
        weights = np.minimum(m * alpha**2 / factor**2, 1)
        low, high = (factor, high) if weights.sum() > m else (low, factor)
    return weights, factor


@given(problems())
def test_weights_match_bisection_and_sum_to_m(problem):
    alpha, m = problem
    weights, factor = by_bisection(alpha, m)
    assert bcs.optimized_weights(alpha, m) == pytest.approx(weights, abs=1e-9)
    assert bcs.optimized_weights(alpha, m).sum() == pytest.approx(m, rel=1e-11)
    assert bcs.complexity_factor(alpha, m) == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize(
    ("m", "factor_squared", "saturated"),
    [(2000, 15.9602, 0), (4000, 15.9430, 63), (8000, 15.2393, 1059), (16000, 13.0665, 3381)],
)
def test_known_values_for_haar(m, factor_squared, saturated):
    alpha = bcs.haar_coherences((3, 128, 112), levels=3)
    weights = bcs.optimized_weights(alpha, m)
    assert alpha.max() == pytest.approx(0.066815, abs=1e-6)
    assert bcs.complexity_factor(alpha, m) ** 2 == pytest.approx(factor_squared, abs=1e-4)
    assert (weights.shape, weights.dtype, (weights == 1).sum()) == (alpha.shape, float, saturated)


@given(problems())
def test_j_is_the_papers_and_counts_the_unsaturated_rows(problem):
    alpha, m = problem
    squares, n = np.sort(alpha) ** 2, alpha.size

    def last_below(limit):
        ratios = {
            j: (j - n + m) * squares[j - 1] / squares[:j].sum() for j in range(n - m + 1, n + 1)
        }
        return max([n - m, *(j for j, ratio in ratios.items() if ratio < limit)])

    assert last_below(1 - 1e-9) <= theory.unsaturated_count(alpha, m) <= last_below(1)


@given(problems())
def test_bounds_on_l_and_monotonicity(problem):
    alpha, m = problem
    factor = bcs.complexity_factor(alpha, m)
    assert np.linalg.norm(np.sort(alpha)[: alpha.size - m + 1]) <= factor * (1 + 1e-9)
    assert factor <= np.linalg.norm(alpha) * (1 + 1e-9)
    assert bcs.complexity_factor(alpha, m + 1) <= factor * (1 + 1e-9)


@given(problems(), st.integers(0, 10**6))
def test_optimized_weights_minimise_eta(problem, seed):
    alpha, m = problem
    best, rng = bcs.optimized_weights(alpha, m), np.random.default_rng(seed)
    factor = bcs.complexity_factor(alpha, m)
    assert theory.eta(alpha, best) == pytest.approx(factor, rel=1e-9)
    other = bcs.optimized_weights(rng.lognormal(size=alpha.size), m)
    for weights in (other, np.minimum(0.999 * best + 0.001 * other, 1)):
        assert theory.eta(alpha, weights) >= factor * (1 - 1e-9)
        assert theory.gamma(alpha, weights) <= theory.eta(alpha, weights) * (1 + 1e-12)


@given(problems())
def test_sample_complexity_inverts_phi(problem):
    alpha, m = problem
    factor = m / bcs.complexity_factor(alpha, m) ** 2
    assert theory.sample_complexity(alpha, factor) == pytest.approx(m)
    assert theory.sample_complexity_with_replacement(alpha, factor) == pytest.approx(
        factor * alpha @ alpha
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_does_not_matter(scale, rng):
    alpha = rng.lognormal(size=50)
    assert bcs.optimized_weights(scale * alpha, 20) == pytest.approx(
        bcs.optimized_weights(alpha, 20)
    )
    assert bcs.complexity_factor(scale * alpha, 20) / scale == pytest.approx(
        bcs.complexity_factor(alpha, 20)
    )


def test_edge_cases():
    assert bcs.optimized_weights([1e200, 1e-200, 1e-200, 1, 0], 3).tolist() == [1, 0.5, 0.5, 1, 0]
    assert bcs.optimized_weights([3, 1, 2], 3).tolist() == [1, 1, 1]
    assert bcs.optimized_weights([1, 1, 1, 1], 1).tolist() == [0.25] * 4
    assert bcs.complexity_factor([3, 1, 2], 3) == 0


@pytest.mark.parametrize(
    ("alpha", "m", "cause"),
    [
        ([1, np.nan], 1, "NaN"),
        ([1, -1], 1, "negative"),
        ([0, 0], 1, "all zero"),
        ([1j, 1], 1, "real"),
        ([1, 0, 0], 2, "only 1 rows"),
        ([1, 1], 3, "impossible"),
        ([1, 1], 0, "impossible"),
        ([1, 1], 1.5, "whole"),
    ],
)
def test_bad_input(alpha, m, cause):
    with pytest.raises(bcs.InputError, match=cause):
        bcs.optimized_weights(alpha, m)


@given(problems())
def test_heuristic_weights_have_one_rate_and_sum_to_m(problem):
    alpha, m = problem
    weights = Pool(alpha, m).heuristic
    rate = -np.log1p(-weights.min()) / alpha.min() ** 2
    assert weights.sum() == pytest.approx(m)
    assert weights == pytest.approx(1 - np.exp(-rate * alpha**2), abs=1e-6)
