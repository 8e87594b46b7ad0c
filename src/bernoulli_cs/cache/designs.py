"""Where a cell's rows come from: one of our samplers, a learned mask, the user's or a peer's."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bernoulli_cs.cache.coherences import coherence_facts, coherences_for
from bernoulli_cs.cache.folder import CODE, Cache
from bernoulli_cs.cache.priors import (
    data_facts,
    open_prior,
    prior_facts,
    transform_facts,
)
from bernoulli_cs.cache.solvers import open_solver
from bernoulli_cs.data.dataset import Dataset
from bernoulli_cs.experiment.design import DrawDesign, scheme_for
from bernoulli_cs.experiment.settings import TrialSettings
from bernoulli_cs.kspace.plausibility import caution
from bernoulli_cs.masks.files import forced_rows, users_mask
from bernoulli_cs.masks.learned import learn_mask
from bernoulli_cs.masks.nested import NestedMask
from bernoulli_cs.masks.peers import PEER_SAMPLERS, folded_peer_mask, peer_mask
from bernoulli_cs.masks.suitability import check_design, is_learned, uses_coherences
from bernoulli_cs.mri.espirit import LEAST_CENTRE
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.pool import Draw
from bernoulli_cs.sampling.scheme import Scheme
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import file_label
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Facts, facts_of
from bernoulli_cs.support.source_code import source_code
from bernoulli_cs.support.usercode import import_target, module_of, weights_digest

PICKED_ROWS = 2**22  # kept for the cells that follow
MEASURING = {"solver", "sigma", "noise_is_known", "signal", "seed", "coils"}


class Mask(NamedTuple):
    """A design, with the coherences and the inclusion probabilities of all rows."""

    design: Design
    alpha: np.ndarray
    marginals: np.ndarray
    learned: NestedMask | None = None


def design_facts(settings: TrialSettings, dataset: Dataset, memo: Memo) -> Facts:
    """Everything that the rows and their scales depend on, but for the seed and the code."""
    sampler = settings.sampler_name
    facts: Facts = {"sampler": sampler, "preconditioner": settings.preconditioner.name}
    if settings.sampler.function:
        facts |= facts_of("sampler", settings.sampler.model_extra or {}, memo)
        function = import_target(sampler, "sampler._target_")
        weights = memo.keep("weights", sampler, lambda: weights_digest(function), most=64)
        facts["sampler.code"] = source_code(memo).digest(*module_of(sampler)) + weights
    if sampler == "mask":
        label = f"{file_label(settings.mask.path, 'mask.path', memo)} {settings.convention or ''}"
        return facts | {"m": int(users_mask(settings).sum()), "mask.path": label.strip()}
    if sampler in PEER_SAMPLERS:
        facts |= {"m": settings.budget, "mask.calibration": settings.mask.calibration}
        return facts | ({"mask.fold": True} if settings.mask.fold else {})
    facts |= {
        "m": settings.budget - settings.budget % settings.grouping.unit_size(settings.data.shape),
        "fold_conjugates": settings.fold_conjugates,
        "lines": settings.lines or "none",
        "shared_channels": settings.shared_channels,
    }
    if settings.calibration_side:
        facts["calibration"] = settings.calibration_side
    for key in ("include", "exclude"):
        rows = getattr(settings, key)
        if isinstance(rows, Path):
            facts[key] = f"{file_label(rows, key, memo)} {settings.convention}"
        else:
            facts[key] = " ".join(map(str, rows or ["none"]))
    if is_learned(settings):
        facts |= transform_facts(settings, memo) | data_facts(settings, dataset)
        options = settings.coherence.model_dump(include={"images", "power", "stages"})
        return facts | {"coherence": settings.estimator} | facts_of("coherence", options, memo)
    return facts | (coherence_facts(settings, dataset, memo) if uses_coherences(settings) else {})


def learned_mask(settings: TrialSettings, dataset: Dataset, cache: Cache) -> NestedMask:
    memo = cache.memo
    prior = open_prior(settings, dataset, memo)

    def facts() -> Facts:
        measuring = settings.replace({"solver.batch_size": 1}).model_dump(include=MEASURING)
        known = design_facts(settings, dataset, memo) | prior_facts(settings, dataset, memo)
        code = source_code(memo).digest(__name__, *prior.modules())
        return known | measuring | {"preconditioner": None, CODE: code}

    def learn() -> NestedMask:
        solve = open_solver(settings, dataset, cache)
        return learn_mask(settings, prior, solve, dataset, forced_rows(settings))

    mask = cache.stored("learned", facts, learn, NestedMask.read, lambda at, one: one.write(at))
    if mask.needs_attention:
        caution(mask.verdict)
    return mask


def open_scheme(
    settings: TrialSettings, dataset: Dataset, cache: Cache
) -> tuple[Scheme, np.ndarray]:
    """The law over designs, and its coherences."""
    alpha = np.ones(settings.data.shape)
    if uses_coherences(settings):
        alpha = coherences_for(settings, dataset, cache).alpha
    return scheme_for(settings, alpha, forced_rows(settings)), alpha


def open_sampler(settings: TrialSettings, dataset: Dataset, cache: Cache) -> DrawDesign:
    is_scaled = settings.preconditioner.name != "none"
    if settings.sampler_name in PEER_SAMPLERS:
        return lambda rng: design_from_mask(_peers_mask(settings, rng, cache.memo), is_scaled)
    if settings.sampler_name == "mask":
        fixed = design_from_mask(users_mask(settings), is_scaled)
    elif is_learned(settings):
        fixed = learned_mask(settings, dataset, cache).design(scaled=is_scaled)
    else:
        return partial(_shared_draw, open_scheme(settings, dataset, cache)[0], cache.memo)
    return lambda rng: fixed


def _peers_mask(settings: TrialSettings, rng: np.random.Generator, memo: Memo) -> np.ndarray:
    mask, seed = settings.mask, int(rng.integers(2**31))
    key = (settings.sampler_name, settings.data.shape, settings.budget, mask.calibration, seed)
    draw = partial(folded_peer_mask if mask.fold else peer_mask, *key)
    return memo.keep("peer masks", (*key, mask.fold), draw, most=1024)


def _shared_draw(scheme: Scheme, memo: Memo, rng: np.random.Generator) -> Design:
    """Cells that differ only in the preconditioner or the noise pick their rows once."""
    key: Any = (scheme.law, repr(rng.bit_generator.state))
    most = max(1, PICKED_ROWS // scheme.m)
    pick: Draw | None = memo.keep("picks", key, lambda: scheme.pick(rng), most)
    return scheme.design_of(pick)


def design_mask(settings: TrialSettings, dataset: Dataset, cache: Cache) -> Mask:
    """The one mask that bcs-mask and ``make_mask`` give."""
    if not uses_coherences(settings) or settings.transform.name != "dft":
        raise InputError("bcs-mask designs DFT masks from coherences. Try sampler=pivotal.")
    if settings.coils and 0 < settings.calibration_side < LEAST_CENTRE:
        caution(
            f"calibration={settings.calibration_side} is too small for coil maps, which need "
            f"{LEAST_CENTRE}. Raise it, or take a separate reference scan."
        )
    if is_learned(settings):
        check_design(settings, is_solved=True)
        learned = learned_mask(settings, dataset, cache)
        return Mask(learned.design(), learned.alpha, learned.marginals, learned)
    scheme, alpha = open_scheme(settings, dataset, cache)
    design = scheme.draw(settings.seed)
    if design.indices.size == 0:
        raise InputError("This draw took no rows. Raise m, or change the seed.")
    return Mask(design, alpha, scheme.marginals)
