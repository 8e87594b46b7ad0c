"""The transform and the prior, each loaded once for all the cells that share it."""

from contextlib import suppress

from bernoulli_cs.data.dataset import Dataset
from bernoulli_cs.experiment.settings import SetupSettings
from bernoulli_cs.operators.unitary import Unitary, as_unitary
from bernoulli_cs.priors.base import Context, Prior
from bernoulli_cs.support.arrays import choose_array, read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of, file_label, require_file
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Facts, facts_of
from bernoulli_cs.support.usercode import fixed_seeds, weights_digest


def data_facts(settings: SetupSettings, dataset: Dataset) -> Facts:
    return {"data": f"{settings.data.name}@{dataset.digest[:12]}"}


def transform_facts(settings: SetupSettings, memo: Memo) -> Facts:
    transform = settings.transform
    facts = {"shape": "x".join(map(str, settings.data.shape)), "transform": transform.name}
    if transform.name == "matrix":
        facts["transform.path"] = file_label(transform.path, "transform.path", memo)
    return facts


def open_unitary(settings: SetupSettings, memo: Memo) -> Unitary:
    transform, shape = settings.transform, settings.data.shape

    def build() -> Unitary:
        if transform.name != "matrix":
            return as_unitary(transform.name, shape)
        path = require_file(transform.path, "transform.path")
        return as_unitary(choose_array(read_arrays(path), ["matrix"], path), shape)

    return memo.keep("unitaries", digest_of(transform_facts(settings, memo)), build)


def open_prior(settings: SetupSettings, dataset: Dataset, memo: Memo) -> Prior:
    """The prior that the settings name, bound to the transform and the training images."""
    budget = None
    with suppress(AttributeError, InputError):  # a study or a user's mask may never read m
        budget = settings.budget  # type: ignore[attr-defined]
    with fixed_seeds():  # weights that are left random must be the same in every process
        prior = settings.prior.build().for_budget(budget)
    unitary, device, has_coils = open_unitary(settings, memo), settings.device, settings.coils
    is_complex = settings.data.is_complex or has_coils
    context = Context(unitary, lambda: dataset.split("train"), device, is_complex, has_coils)
    fields = digest_of(facts_of("prior", prior.field_values(), memo))
    key = (type(prior), fields, unitary, dataset, device, has_coils)
    bound = memo.keep("priors", key, lambda: prior.bind(context))
    if settings.data.is_complex:
        bound.check_values()
    return bound


def prior_facts(settings: SetupSettings, dataset: Dataset, memo: Memo) -> Facts:
    """All that the prior depends on, but for its code."""
    prior = open_prior(settings, dataset, memo)
    facts = {"prior": settings.prior.label} | facts_of("prior", prior.field_values(), memo)
    if prior.built() is not None:
        # Taken once, before a solver can leave anything of its own in there.
        key = (type(prior), digest_of(facts))
        facts["prior.weights"] = memo.keep(
            "weights", key, lambda: weights_digest(prior.built()), 64
        )
    if settings.prior.class_path:
        facts["prior.class"] = type(prior).__name__
    return facts | (data_facts(settings, dataset) if prior.uses_images else {})
