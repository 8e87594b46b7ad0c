"""A cell's identity: every setting, file and line of code that determines its trials."""

from bernoulli_cs.cache.designs import design_facts
from bernoulli_cs.cache.experiments import open_signals
from bernoulli_cs.cache.folder import CODE, Cache
from bernoulli_cs.cache.priors import data_facts, prior_facts, transform_facts
from bernoulli_cs.priors.base import Prior
from bernoulli_cs.sampling.samplers import SAMPLERS
from bernoulli_cs.support.files import digest_of
from bernoulli_cs.support.settings import Facts
from bernoulli_cs.support.source_code import source_code
from bernoulli_cs.sweep.records import FOLLOWS_M, SCORE, PlannedCell
from bernoulli_cs.sweep.settings import CellSettings
from bernoulli_cs.sweep.store import TrialStore

PIPELINE = "bernoulli_cs.cache.experiments"  # it imports every stage of a trial
NAMED_IF_CHANGED = {"noise_is_known": True, "coils": False, "error": False}


def _solver_facts(settings: CellSettings, prior: Prior) -> Facts:
    facts: Facts = {"solver": settings.solver.name}
    for option, value in settings.solver:
        if option not in ("name", "batch_size", "strength", *prior.ignored_solver_options):
            facts[f"solver.{option}"] = value or "default"
    if prior.has_strength:
        facts["solver.strength"] = settings.solver.strength
    if settings.device_kind != "cpu":
        facts["device"] = settings.device_kind
    return facts


def plan_cell(settings: CellSettings, cache: Cache) -> PlannedCell:
    signals, memo = open_signals(settings, cache), cache.memo
    prior, dataset = signals.prior, signals.dataset
    facts = prior_facts(settings, dataset, memo) | transform_facts(settings, memo)
    facts |= design_facts(settings, dataset, memo) | _solver_facts(settings, prior)
    facts |= {"sigma": settings.sigma, "seed": settings.seed, "signal": settings.signal}
    for key, given in settings.prior.build().field_values().items():
        if isinstance(given, str) and given != getattr(prior, key):
            facts |= {f"prior.{key}": given, FOLLOWS_M + key: getattr(prior, key)}
    for key, usual in NAMED_IF_CHANGED.items():
        if getattr(settings, key) != usual:
            facts[key] = not usual
    if signals.are_images:
        facts |= {SCORE: "object"} if settings.data.is_complex else {}
        facts |= data_facts(settings, dataset) | {"split": settings.split}
    facts[CODE] = source_code(memo).digest(PIPELINE, *prior.modules())
    return PlannedCell(digest_of(facts), facts, settings.trials)


def store_of(planned: PlannedCell, cache: Cache) -> TrialStore:
    """``matched`` shares its trials with the preconditioner that it stands for."""
    facts = dict(planned.settings)
    if facts["preconditioner"] == "matched" and facts["sampler"] in SAMPLERS:
        facts["preconditioner"] = SAMPLERS[facts["sampler"]].matched
    facts[CODE] += facts.pop("sampler.code", "")
    return TrialStore(cache.path("trials", facts))
