"""Independent selectors conditioned on their sum, in O(n) expected time."""

import math

import numpy as np


def _log_half_binomial(coins: int, heads: int) -> float:
    """log P(Binomial(coins, ½) = heads)."""
    ways = math.lgamma(coins + 1) - math.lgamma(heads + 1) - math.lgamma(coins - heads + 1)
    return ways - coins * math.log(2)


def conditioned_bernoulli(weights: np.ndarray, m: int, rng: np.random.Generator) -> np.ndarray:
    """Indices i with ξ_i = 1, where ξ_i ~ Bernoulli(w_i) given Σξ = m = Σw.

    A selector is a fair coin with probability 2 min(w, 1 − w), and round(w) otherwise. Draw
    which are coins; keep that draw with probability proportional to the chance that its coins
    complete the sum; then choose the heads uniformly. This is rejection sampling with the last
    stage summed out, so the law is that of plain rejection, but it takes under two rounds on
    average for large m instead of about √m.
    """
    leans_in = weights > 0.5
    coin_chance = 2 * np.minimum(weights, 1 - weights)
    expected = float(coin_chance.sum())
    # Fewer coins than this has probability under e⁻⁸⁰ (Chernoff): far below float64 rounding.
    fewest = max(0, int(expected - math.sqrt(160 * expected)))
    log_ceiling = _log_half_binomial(fewest, fewest // 2)
    while True:
        is_coin = rng.random(weights.size) < coin_chance
        coins, settled = np.flatnonzero(is_coin), np.flatnonzero(leans_in & ~is_coin)
        heads = m - settled.size
        if not 0 <= heads <= coins.size:
            continue
        if rng.random() < math.exp(_log_half_binomial(coins.size, heads) - log_ceiling):
            return np.concatenate([settled, rng.choice(coins, heads, replace=False)])
