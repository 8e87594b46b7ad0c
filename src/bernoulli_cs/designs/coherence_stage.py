"""The coherence stage: computed once, and cached under everything that it depends on."""

import inspect
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.priors.coherence import Coherences
from bernoulli_cs.sampling.checks import as_nonnegative
from bernoulli_cs.support.arrays import choose_array, read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import (
    check_format_version,
    digest_of,
    provenance,
    require_file,
    write_npz,
)
from bernoulli_cs.support.settings import Facts, facts_of

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
ALGORITHM_VERSION = 1  # raise it when an estimator's result changes


def write_coherences(path: Path, coherences: Coherences, facts: Mapping[str, Any]) -> None:
    record = json.dumps({**provenance(), "settings": facts})
    arrays = {"alpha": coherences.alpha, "convergence": coherences.convergence}
    write_npz(path, {"format_version": FORMAT_VERSION, "provenance": record, **arrays})


def read_coherences(path: Path, shape: tuple[int, ...] | None = None) -> Coherences:
    """Our own file, or a user's plain array: (C, H, W) or (H, W), in unshifted FFT order."""
    arrays = read_arrays(path)
    if "format_version" in arrays:
        check_format_version(arrays["format_version"].tolist(), FORMAT_VERSION, path)
    alpha = as_nonnegative(choose_array(arrays, ["alpha"], path), f"coherences in {path}")
    found = (1, *alpha.shape) if alpha.ndim == 2 else alpha.shape
    if len(found) != 3 or found != (shape or found):
        raise InputError(
            f"{path} has shape {alpha.shape}, but the images have {shape or '(C, H, W)'}. "
            "Correct the file, or data.size and data.channels."
        )
    return Coherences(alpha.reshape(found), arrays.get("convergence", np.empty((0, 2))))


def _options(workspace: Workspace) -> dict[str, Any]:
    """The ``coherence.*`` keys that the estimator reads."""
    if workspace.settings.estimator == "residual":
        raise InputError(
            "coherence=residual changes as its mask grows, so it needs an m. Use bcs-mask."
        )
    function = workspace.prior.estimator(workspace.settings.estimator).function
    _, *names = inspect.signature(function).parameters
    return {name: workspace.settings.coherence_option(name) for name in names}


def _from_file(workspace: Workspace) -> Coherences:
    path = require_file(workspace.settings.coherence.path, "coherence.path")
    return read_coherences(path, workspace.settings.data.shape)


def check_coherence_settings(workspace: Workspace) -> None:
    """Refuse what can be refused without decoding images or estimating anything."""
    (_from_file if workspace.settings.estimator == "file" else _options)(workspace)


def coherence_facts(workspace: Workspace) -> Facts:
    """Everything that the coherences depend on."""
    settings, name = workspace.settings, workspace.settings.estimator
    facts = workspace.transform_facts() | {"coherence": name, "lines": settings.lines or "none"}
    facts["shared_channels"] = settings.shared_channels
    if name == "file":
        label = workspace.label(settings.coherence.path, "coherence.path")
        return facts | {"coherence.path": label}
    options = _options(workspace)
    estimator = workspace.prior.estimator(name)
    if estimator.uses_images:
        facts |= workspace.data_facts()
    if estimator.ignores is not None:
        ignored = {f"prior.{key}" for key in estimator.ignores}
        facts |= {k: v for k, v in workspace.prior_facts().items() if k not in ignored}
    return facts | facts_of("coherence", options, workspace.memo)


def _estimate(workspace: Workspace) -> Coherences:
    log.info("Computing coherences (coherence=%s).", name := workspace.settings.estimator)
    estimate = workspace.prior.estimator(name).function
    coherences = estimate(workspace.settings.grouping, **_options(workspace))
    if len(curve := coherences.convergence) > 1:
        growth = curve[-1, 1] / np.interp(curve[-1, 0] / 2, *curve.T) - 1
        message = "‖α‖² = %.4g%s: the last half of the work added %.1f%%."
        is_maximum = _options(workspace).get("deviations") is None
        log.info(message, curve[-1, 1], ", a lower bound" if is_maximum else "", 100 * growth)
    return coherences


def _read_or_estimate(workspace: Workspace, key: str) -> Coherences:
    """Processes that share a cache compute them once."""
    if workspace.cache is None:
        return _estimate(workspace)
    path = workspace.cache / "coherences" / f"{key}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if path.exists():
            try:
                return read_coherences(path, workspace.settings.data.shape)
            except InputError:
                log.warning("The cached coherences %s are damaged; computing them again.", path)
        coherences = _estimate(workspace)
        write_coherences(path, coherences, coherence_facts(workspace))
    return coherences


def coherences_for(workspace: Workspace) -> Coherences:
    """The coherences that the settings name."""
    if workspace.settings.estimator == "file":
        return _from_file(workspace)
    key = digest_of([ALGORITHM_VERSION, coherence_facts(workspace)])
    return workspace.memo.keep("coherences", key, lambda: _read_or_estimate(workspace, key), 8)
