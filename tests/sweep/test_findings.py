"""Thresholds and paired ratios, against simulations whose answers are known."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.sweep.comparisons import paired_ratio
from bernoulli_cs.sweep.findings import comparisons_table, lacks_zero_frequency, thresholds_table
from bernoulli_cs.sweep.records import CellRecord
from bernoulli_cs.sweep.thresholds import threshold

GRID = np.geomspace(200, 5000, 11)
MIDDLE, WIDTH = 940, 0.4  # each signal needs a log-normal m, which is not the curve that is fitted


def record(errors, converged=True, **settings):
    trials = {"trial": list(range(len(errors))), "rel_error": list(errors)}
    trials["converged"] = np.broadcast_to(converged, len(errors)).tolist()
    return CellRecord("", {"prior": "p", "sampler": "a", "m": 1, "sigma": 0} | settings, trials)


@pytest.mark.parametrize(
    ("trials", "rate", "shared"), [(20, 0.5, 0), (20, 0.9, 0.7), (200, 0.5, 0.7), (200, 0.9, 0)]
)
def test_a_thresholds_interval_covers_it(trials, rate, shared, rng):
    """``shared`` is the part of a trial's luck that comes with its signal, at every m."""
    truth, covered = MIDDLE * np.exp(WIDTH * ndtri(rate)), []
    for _ in range(250):
        luck = shared**0.5 * rng.standard_normal(trials)
        luck = luck + (1 - shared) ** 0.5 * rng.standard_normal((GRID.size, trials))
        found = threshold(GRID, ndtr(luck) < ndtr(np.log(GRID / MIDDLE) / WIDTH)[:, None], rate)
        covered.append(found.m_low <= truth <= found.m_high)
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("budgets", [1, 5])
@pytest.mark.parametrize("trials", [20, 200])
def test_a_ratios_interval_covers_it(trials, budgets, rng):
    covered = []
    for _ in range(300):
        base = rng.lognormal(-3, 1, (budgets, trials))
        other = 0.4 * base * rng.lognormal(0, 0.5, trials) * rng.lognormal(0, 0.3, base.shape)
        pairs = [(record(a, sigma=1), record(b, sigma=1)) for a, b in zip(other, base, strict=True)]
        found = paired_ratio(pairs, 1e-3)
        covered.append(found.ratio_low <= 0.4 <= found.ratio_high)
    assert 0.9 <= np.mean(covered) <= 0.99


def test_a_jump_lies_between_its_points_and_a_grid_that_misses_it_says_so():
    curve = [record([error] * 20, m=m) for m, error in ((10, 1), (20, 1), (40, 0), (80, 0))]
    table = thresholds_table(curve, 1e-3)
    assert (table.m_low > 20).all() and (table.m_high < 42).all() and table.m[0] < table.m[1]
    assert set(thresholds_table(curve[:2], 1e-3).note) == {"not bracketed: above m = 20"}
    assert set(thresholds_table(curve, 2.0).note) == {"not bracketed: at most m = 10"}
    assert thresholds_table(curve[:2], 1e-3).m.isna().all()
    curve[1] = record([1] * 20, converged=False, m=20)
    assert set(thresholds_table(curve, 1e-3).note) == {"rests on unconverged trials"}


def test_errors_at_the_tolerance_tie_and_unconverged_ones_are_named():
    cells = [record([1e-7, 1e-6], m=1), record([0.1, 0.4], [True, False], m=2)]
    cells += [record([1e-15, 1e-5], m=1, sampler="b"), record([0.2, 0.2], m=2, sampler="b")]
    cells += [record([0.2, 0.8], m=2, sampler="b", sigma=1)]  # it has no partner
    table = comparisons_table(cells, ["b"], 1e-3)
    assert table.over.tolist() == ["cell", "cell", "curve"] and table.ties.tolist() == [2, 0, 2]
    assert table.note.tolist() == ["both are exact", *["rests on unconverged trials"] * 2]
    margin = 12.706 * np.log(2)  # Student's t for two trials, whose log ratios are ± log 2
    assert table.ratio_high.tolist() == pytest.approx(np.exp([0, margin, margin / 2]), rel=1e-3)
    by_key = comparisons_table(cells, ["sigma:1.0"], 1e-3)
    assert by_key.ratio.tolist() == pytest.approx([0.5]) and by_key.baseline[0] == "sigma=1"
    with pytest.raises(InputError, match="Choose from sampler:a, sampler:b"):
        comparisons_table(cells, ["c"], 1e-3)


@pytest.mark.parametrize(
    ("errors", "shares", "expected"),
    [
        ([0, 0, 0.5, 0.6], [0, 0, 0.9, 0.9], True),
        ([0.02, 0.02, 0.5, 0.6], [0, 0, 0.9, 0.9], True),
        ([0.5, 0.6], [0.9, 0.9], True),
        ([0.3, 0.4, 0.5, 0.6], [0, 0, 0.9, 0.9], False),
        ([0, 0, 0, 0.4, 0.5], [0, 0, 0, 0, 0.9], False),
        ([0.5, 0.6], [0.1, 0.1], False),
    ],
)
def test_failures_are_put_down_to_the_zero_frequency_only_if_it_explains_them(
    errors, shares, expected
):
    cell = record(errors)
    cell.trials["zero_frequency_share"] = shares
    assert lacks_zero_frequency(cell, 1e-3) == expected
