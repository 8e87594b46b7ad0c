"""Settings turned into objects, and into the facts that identify those objects."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from bernoulli_cs.data.dataset import Dataset, load_dataset
from bernoulli_cs.designs.settings import ModelSettings
from bernoulli_cs.operators.unitary import Unitary, as_unitary
from bernoulli_cs.priors.base import Context, Prior
from bernoulli_cs.priors.probing import Probe, probe_label
from bernoulli_cs.priors.solving import Solve, SolverSettings
from bernoulli_cs.support.arrays import choose_array, read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of, file_label, require_file
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Facts, facts_of

log = logging.getLogger(__name__)

S = TypeVar("S", bound=ModelSettings, covariant=True)


@dataclass(frozen=True, eq=False)
class Workspace(Generic[S]):
    """``images`` is the cache folder; or the images themselves, and then nothing is stored."""

    settings: S
    images: Path | Dataset
    memo: Memo = field(default_factory=Memo)

    def replace(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, settings=self.settings.replace(changes))

    @property
    def cache(self) -> Path | None:
        return self.images if isinstance(self.images, Path) else None

    @property
    def dataset(self) -> Dataset:
        data, images = self.settings.data, self.images
        if isinstance(images, Dataset):
            return images
        return self.memo.keep("data", (data, images), lambda: load_dataset(data, images))

    @cached_property
    def unitary(self) -> Unitary:
        transform, shape = self.settings.transform, self.settings.data.shape

        def build() -> Unitary:
            if transform.name != "matrix":
                return as_unitary(transform.name, shape)
            path = require_file(transform.path, "transform.path")
            return as_unitary(choose_array(read_arrays(path), ["matrix"], path), shape)

        return self.memo.keep("unitaries", digest_of(self.transform_facts()), build)

    @cached_property
    def _chosen(self) -> tuple[Prior, Facts]:
        budget = None
        with suppress(AttributeError, InputError):  # a study or a user's mask may never read m
            budget = self.settings.budget  # type: ignore[attr-defined]
        prior = self.settings.prior.build().for_budget(budget)
        return prior, facts_of("prior", prior.field_values(), self.memo)

    @cached_property
    def prior(self) -> Prior:
        """One object for all the cells that share it, so that it loads only once."""
        settings, (prior, facts) = self.settings, self._chosen
        key = (
            type(prior),
            digest_of(facts),
            self.unitary,
            settings.data,
            settings.device,
            settings.coils,
        )
        context = Context(
            self.unitary,
            lambda: self.dataset.split("train"),
            settings.device,
            settings.data.is_complex or settings.coils,
            settings.coils,
        )
        bound = self.memo.keep("priors", key, lambda: prior.bind(context))
        if settings.data.is_complex:
            bound.check_values()
        return bound

    def solver(self, settings: SolverSettings) -> Solve:
        prior = self.prior  # kept beside its solver, so that its id is not reused
        prior.check_values()
        key = (id(prior), settings)
        return self.memo.keep("solvers", key, lambda: (prior, prior.solver(settings)))[1]

    def label(self, path: Path | None, key: str) -> str:
        return file_label(path, key, self.memo)

    def data_facts(self) -> Facts:
        return {"data": f"{self.settings.data.name}@{self.dataset.digest[:12]}"}

    def transform_facts(self) -> Facts:
        transform = self.settings.transform
        facts = {"shape": "x".join(map(str, self.settings.data.shape)), "transform": transform.name}
        if transform.name == "matrix":
            facts["transform.path"] = self.label(transform.path, "transform.path")
        return facts

    def prior_facts(self) -> Facts:
        """Raises if a file of the prior has changed, so call it before storing a result."""
        facts = facts_of("prior", self.prior.field_values(), self.memo)
        if facts != self._chosen[1]:
            raise InputError("A file of the prior changed while in use. Use a copy that stays put.")
        data = self.data_facts() if self.prior.uses_images else {}
        facts = {"prior": self.settings.prior.label, **facts, **self.prior.hidden_facts, **data}
        if not self.prior.hidden_facts:
            return facts
        return facts | self.probe_facts("prior.probe", facts, self.prior.probe)

    def probe_facts(self, name: str, known: Facts, probe: Probe) -> Facts:
        """Under ``name``, a label for what the user's code computes, given the facts ``known``."""
        if self.cache is None:
            return {}
        settings = self.settings
        key = digest_of([known, self.transform_facts(), settings.data.is_complex, settings.coils])
        folder = self.cache / "probes" / key
        label = self.memo.keep("probes", folder, lambda: probe_label(probe, folder), most=1024)
        return {name: label} if label else {}

    def warn_once(self, message: str) -> None:
        self.memo.keep("warnings", message, lambda: log.warning("%s", message), most=64)
