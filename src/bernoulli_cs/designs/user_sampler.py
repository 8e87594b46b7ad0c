"""The user's own sampler: ``function(weights, rng, **options)`` to flat indices."""

from contextlib import suppress
from functools import partial

import numpy as np

from bernoulli_cs.designs.settings import DesignSettings, SamplerSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.sampling.own_sampler import own_sampler
from bernoulli_cs.sampling.pool import Pool
from bernoulli_cs.sampling.samplers import Sampler
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Facts, facts_of
from bernoulli_cs.support.usercode import import_target, target_code


def load_sampler(settings: SamplerSettings) -> Sampler:
    function = import_target(settings.name, "sampler._target_")
    return own_sampler(partial(function, **(settings.model_extra or {})), settings.name)


def _probe(cell: DesignSettings) -> list[np.ndarray]:
    """Which rows it takes under fixed weights."""
    shape = cell.data.shape
    alpha = cell.grouping.pool_coherences(np.broadcast_to(1 / (0.02 + radius(shape)), shape))
    with suppress(InputError):  # it may expect other weights
        pool = Pool(alpha, max(1, alpha.size // 4))
        draw = load_sampler(cell.sampler).draw(pool, np.random.default_rng(0))
        return [np.bincount(draw.indices, minlength=alpha.size)]
    return []


def sampler_facts(workspace: Workspace[DesignSettings]) -> Facts:
    cell, memo = workspace.settings, workspace.memo
    if (target := cell.sampler.function) is None:
        return {}
    facts = facts_of("sampler", cell.sampler.model_extra or {}, memo)
    facts["sampler.code"] = memo.keep("code", target, lambda: target_code(target), most=64)
    units = {"sampler": target, "axes": str(cell.grouping.axes)}
    return facts | workspace.probe_facts("sampler.probe", facts | units, partial(_probe, cell))
