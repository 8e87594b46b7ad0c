"""The experiment that some settings describe, put together from its parts."""

from bernoulli_cs.cache.designs import open_sampler
from bernoulli_cs.cache.folder import Cache
from bernoulli_cs.cache.priors import open_prior
from bernoulli_cs.cache.solvers import open_solver
from bernoulli_cs.data.dataset import Dataset, open_dataset
from bernoulli_cs.experiment.design import DrawDesign
from bernoulli_cs.experiment.settings import SetupSettings, TrialSettings
from bernoulli_cs.experiment.signals import Signals
from bernoulli_cs.experiment.trial import Experiment


def dataset_for(settings: SetupSettings, cache: Cache) -> Dataset:
    assert cache.folder is not None
    return open_dataset(settings.data, cache.folder, cache.memo)


def open_signals(settings: TrialSettings, cache: Cache) -> Signals:
    """Shared by the cells that have the same signals, so that each signal is made once."""
    dataset = dataset_for(settings, cache)
    prior = open_prior(settings, dataset, cache.memo)
    key = (id(prior), settings.split, settings.signal, settings.seed)
    return cache.memo.keep("signals", key, lambda: Signals(prior, dataset, settings), most=2)


def open_experiment(
    settings: TrialSettings, cache: Cache, draw_design: DrawDesign | None = None
) -> Experiment:
    """With the settings' own sampler, unless ``draw_design`` is given."""
    signals = open_signals(settings, cache)
    draw_design = draw_design or open_sampler(settings, signals.dataset, cache)
    solve = open_solver(settings, signals.dataset, cache)
    return Experiment(signals, draw_design, solve, settings)
