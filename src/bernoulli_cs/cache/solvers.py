"""A prior's solver, set up once for all the cells that share it, and in part once for all runs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bernoulli_cs.cache.folder import CODE, Cache
from bernoulli_cs.cache.priors import open_prior, prior_facts, transform_facts
from bernoulli_cs.data.dataset import Dataset
from bernoulli_cs.experiment.settings import TrialSettings
from bernoulli_cs.priors.solving import Solve, Stored
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import write_npy
from bernoulli_cs.support.source_code import source_code


def _mapped(path: Path) -> np.ndarray:
    """Mapped, so that workers share one copy."""
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError):
        raise InputError(f"{path} is damaged. Delete it.") from None


def open_solver(settings: TrialSettings, dataset: Dataset, cache: Cache) -> Solve:
    memo = cache.memo
    prior = open_prior(settings, dataset, memo)
    prior.check_values()

    def store(kind: str, modules: Sequence[str]) -> Stored:
        facts = prior_facts(settings, dataset, memo) | transform_facts(settings, memo)
        facts |= {"device": settings.device_kind}
        keyed = facts | {CODE: source_code(memo).digest(*modules)}
        return partial(
            cache.stored, kind, lambda: keyed, read=_mapped, write=write_npy, suffix=".npy"
        )

    def build() -> Solve:
        if cache.folder is None:
            return prior.solver(settings.solver)
        return prior.storing_solver(settings.solver, store)

    # The prior is kept beside its solver, so that its id is not reused.
    return memo.keep("solvers", (id(prior), settings.solver), lambda: (prior, build()))[1]
