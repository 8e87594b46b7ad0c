"""Hydra reads and merges some thirty files for every config, and the tests compose thousands.

Here it does so once for each choice of groups. The other overrides are applied every time.
"""

import copy
import pickle
from collections import defaultdict
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from unittest import mock

from hydra._internal import config_loader_impl, defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
from hydra._internal.defaults_list import Overrides, create_defaults_list
from hydra.core.override_parser import overrides_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf.base import Metadata

RESULTS, FUNCTIONS = {}, cache(overrides_parser.create_functions)
LOAD, IS_GROUP = ConfigRepository.load_config, ConfigRepository.group_exists
CHOICES = defaults_list._create_interpolation_map
MERGE = ConfigLoaderImpl._compose_config_from_defaults_list
PARSE = OverridesParser.parse_rule


def _contents(source):
    """A folder of a test's own may change, and the packages' do not."""
    if source.scheme() != "file":
        return source.full_path()
    return source.path, *((path, path.read_bytes()) for path in Path(source.path).rglob("*.yaml"))


def _remembered(key, compute):
    if key not in RESULTS:
        RESULTS[key] = pickle.dumps(compute())
    return pickle.loads(RESULTS[key])


def _once(repo, key, compute):
    return _remembered((*map(_contents, repo.get_sources()), key), compute)


def _load(self, config_path):
    return _once(self, ("load", config_path), partial(LOAD, self, config_path))


def _is_group(self, config_path):
    return _once(self, ("is group", config_path), partial(IS_GROUP, self, config_path))


def _defaults(repo, config_name, overrides_list, **options):
    plain = Overrides(repo, overrides_list).config_overrides
    choices = [one for one in overrides_list if not (one.is_sweep_override() or one in plain)]
    key = (config_name, *options.values(), *(choice.input_line for choice in choices))
    found = _once(repo, key, partial(create_defaults_list, repo, config_name, choices, **options))
    found.config_overrides = plain
    return found


def _merge(self, defaults, repo):
    key = tuple((one.config_path, one.package, one.primary) for one in defaults)
    return _once(repo, key, partial(MERGE, self, defaults, repo))


def _parse(self, text, rule):
    if "shuffle" in text:  # the only function of the grammar that gives another result each time
        return PARSE(self, text, rule)
    return _remembered(("parse", text, rule), partial(PARSE, self, text, rule))


def _choices_if_needed(overrides, defaults, self_added):
    if any(one.is_interpolation() for one in defaults):
        return CHOICES(overrides, defaults, self_added)


def _wrap_without_deep_copy(self, delegate):
    self.delegate, self.cache = copy.copy(delegate), {}


def _copy_metadata(self, memo):
    """Hydra copies whole configs for each job, and only these two fields of a node can change."""
    twin = object.__new__(type(self))
    cache = copy.deepcopy(self.resolver_cache) if self.resolver_cache else defaultdict(dict)
    vars(twin).update(vars(self), flags=dict(self.flags), resolver_cache=cache)
    return twin


@contextmanager
def configs_remembered():
    with (
        mock.patch.multiple(ConfigRepository, load_config=_load, group_exists=_is_group),
        mock.patch.object(Metadata, "__deepcopy__", _copy_metadata, create=True),
        mock.patch.object(overrides_parser, "create_functions", FUNCTIONS),
        mock.patch.object(OverridesParser, "parse_rule", _parse),
        mock.patch.object(defaults_list, "_create_interpolation_map", _choices_if_needed),
        mock.patch.object(CachingConfigRepository, "__init__", _wrap_without_deep_copy),
        mock.patch.object(config_loader_impl, "create_defaults_list", _defaults),
        mock.patch.object(ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge),
    ):
        yield
