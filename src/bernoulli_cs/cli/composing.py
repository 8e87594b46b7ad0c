"""Composing the configs of a sweep's jobs. Hydra reads its files again for every job, which takes
longer than a small cell, so here jobs that differ only in plain values share one reading."""

import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle
from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from bernoulli_cs.support.memo import Memo

PLAIN_KEYS = ("m", "sigma", "trials", "seed", "prior.sparsity")


class QuickLoader:
    """Stands in for Hydra's loader, in the sweeper and in the launcher's workers."""

    def __init__(self, loader: ConfigLoader, memo: Memo) -> None:
        self.loader, self.memo = loader, memo

    def __reduce__(self) -> tuple[Any, ...]:
        return QuickLoader, (self.loader, self.memo)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def load_sweep_config(self, master: DictConfig, job: Sequence[str]) -> DictConfig:
        overrides = OverridesParser.create(self.loader).parse_overrides(list(job))
        plain = [override for override in overrides if override.get_key_element() in PLAIN_KEYS]
        rest = [str(override.input_line) for override in overrides if override not in plain]

        def compose() -> bytes:
            # Our own bytes, which load faster than a deep copy. Plain pickle cannot name the
            # launchers' config classes, because Hydra runs their modules twice.
            return cloudpickle.dumps(self.loader.load_sweep_config(master, rest))

        config = pickle.loads(self.memo.keep("configs", tuple(rest), compose, most=64))
        OmegaConf.copy_cache(master, config)  # the time in the sweep's folder name, for one
        for override in plain:
            OmegaConf.update(config, override.key_or_group, override.value())
        task = [override for override in overrides if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        naming = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(task, **naming)
        return config
