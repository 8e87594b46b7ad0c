"""The user's own sampler: ``function(weights, rng, **options)`` to flat indices."""

import numpy as np

from bernoulli_cs.designs.settings import SamplerSettings
from bernoulli_cs.sampling.pool import Draw, Pool
from bernoulli_cs.sampling.samplers import Sampler
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Facts, facts_of
from bernoulli_cs.support.usercode import blaming, code_digest, import_target


def load_sampler(settings: SamplerSettings) -> Sampler:
    function, name = import_target(settings.name, "sampler._target_"), f"Sampler {settings.name}"

    def draw(pool: Pool, rng: np.random.Generator) -> Draw:
        weights = pool.weights.reshape(pool.alpha.shape).copy()
        with blaming(name):
            rows = np.asarray(function(weights, rng, **(settings.model_extra or {})))
        if rows.dtype == bool and rows.size == weights.size:
            rows = np.flatnonzero(rows)
        is_indices = rows.dtype.kind in "iu" and rows.ndim == 1 and rows.size > 0
        if not (is_indices and rows.min() >= 0 and rows.max() < weights.size):
            raise InputError(f"{name} must return flat indices below {weights.size:,}, or a mask.")
        if not pool.weights[rows].all():
            raise InputError(f"{name} took rows of weight 0, which are not on offer. Skip them.")
        return Draw(rows.astype(np.int64))

    return Sampler(settings.name, draw)


def sampler_facts(settings: SamplerSettings, memo: Memo) -> Facts:
    if settings.function is None:
        return {}
    module = settings.function.rpartition(".")[0]
    code = memo.keep("code", module, lambda: code_digest([module]), most=64)
    return facts_of("sampler", settings.model_extra or {}, memo) | {"sampler.code": code}
